// Building the page. Text goes in as text nodes only, so a stream's name is never markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child != null));
  return node;
}

/** Leaves the node alone where nothing changed, so that a selection survives a refresh. */
export function fill(node, ...children) {
  const fresh = element("div", {}, ...children);
  if (fresh.innerHTML !== node.innerHTML) node.replaceChildren(...fresh.childNodes);
}

export function showState(node, state) {
  fill(node, state);
  node.dataset.state = state ?? "";
}

/** `classes` holds a class name for each row that needs one. */
export function table(titles, rows, classes = []) {
  const row = (tag, cells, className = "") =>
    element("tr", { className }, ...cells.map((cell) => element(tag, {}, cell)));
  const head = element("thead", {}, row("th", titles));
  const body = element("tbody", {}, ...rows.map((cells, i) => row("td", cells, classes[i])));
  return element("div", { className: "scroll" }, element("table", {}, head, body));
}

export function figureList(entries) {
  const figure = ([title, value]) => element("div", {}, element("dt", {}, title), element("dd", {}, value));
  return Object.entries(entries).filter(([, value]) => value).map(figure);
}

/** A button for each label, which holds it as NAME=VALUE. */
export function labelButtons(labels, title) {
  return labels.map((value) => element("button", { type: "button", value, title }, value));
}

export const listItems = (sentences) => sentences.map((text) => element("li", {}, text));
