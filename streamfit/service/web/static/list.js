// The list of streams. The daemon searches, sorts and pages it, so its size does not matter here.

import { Poller, daemonTime, get } from "./api.js";
import { byId, element, fill, labelButtons } from "./dom.js";
import { age, count, holdsGaps, level, quantity } from "./format.js";
import { sparkline } from "./sparkline.js";

const PAGE = 50;
const TYPING_MS = 200;
const EVERY_MS = 1500;
const MS_A_STREAM = 0.2; // the daemon sorts all that were found, so a long list is asked for less often

// A column marked `extra` is left out where the list is narrow.
const COLUMNS = [
  { key: "stream", title: "Name", ascending: true, cell: link },
  { title: "Labels", extra: true, cell: labelsOf },
  { title: "Trend", cell: ({ trend }) => sparkline(trend) },
  { key: "level", title: "Level", extra: true, cell: (row) => level(row.level, row) },
  { key: "p99", title: "p99", extra: true, cell: highPercentile },
  { key: "kind", title: "Kind", ascending: true, extra: true, cell: (row) => row.kind },
  { key: "samples", title: "Samples", extra: true, cell: (row) => count(row.samples) },
  { key: "warnings", title: "Warnings", extra: true, cell: (row) => count(row.warnings) },
  { key: "updated", title: "Last seen", extra: true, cell: (row) => age(row.updated, daemonTime()) },
  { key: "drift", title: "Drift", cell: driftState },
];

const query = { search: "", sort: "-drift", offset: 0, limit: PAGE, trend: 1, cached: 1 };
const filters = new Set();
const streams = byId("streams");
let rows = new Map();
let selected = null;

export const poller = new Poller(EVERY_MS, load, show);

function load() {
  const labels = [...filters].map((label) => ["label", label]);
  return get(`api/v1/streams?${new URLSearchParams([...Object.entries(query), ...labels])}`);
}

/** Shows only the streams with this label, written as NAME=VALUE; or stops doing so. */
export function filterBy(label, wanted = true) {
  if (wanted) filters.add(label);
  else filters.delete(label);
  fill(byId("filters"), ...labelButtons([...filters], "Remove this filter"));
  ask({});
}

export function select(name) {
  selected = name;
  for (const [key, row] of rows) row.ariaCurrent = key === name ? "true" : null;
}

function link({ stream }) {
  return element("a", { href: `#/streams/${encodeURIComponent(stream)}`, title: stream }, stream);
}

function highPercentile({ p99, unit, kind }) {
  return quantity(p99, unit) + (p99 != null && holdsGaps(kind) ? " gap" : "");
}

function labelsOf({ labels }) {
  const texts = Object.entries(labels).map((pair) => pair.join("="));
  return element("div", { className: "labels" }, ...labelButtons(texts, "Filter by this label"));
}

/** The choices stay as they are while someone is choosing. */
function showLabels(labels) {
  if (document.activeElement === byId("label")) return;
  const groups = Object.entries(labels).map(([name, counts]) => {
    const option = ([value, streams]) => new Option(`${value} (${count(streams)})`, `${name}=${value}`);
    return element("optgroup", { label: name }, ...Object.entries(counts).map(option));
  });
  fill(byId("label"), new Option("Filter by label", ""), ...groups);
  byId("label").hidden = !groups.length;
}

function driftState({ drift }) {
  const state = element("span", { className: "state" }, drift ?? "off");
  state.dataset.state = drift ?? "off";
  return state;
}

function ask(changes) {
  Object.assign(query, { offset: 0 }, changes);
  showSort();
  poller.start();
}

function show(page) {
  if (page.offset > 0 && !page.streams.length) return ask({});
  poller.everyMs = Math.max(EVERY_MS, MS_A_STREAM * page.total);
  const drifting = page.drifting ? `, ${count(page.drifting)} drifting` : "";
  const narrowed = Boolean(query.search || filters.size);
  byId("waiting").hidden = !page.waiting;
  fill(byId("waiting"), page.waiting && `The daemon is ${page.waiting}.`);
  showLabels(page.labels);
  fill(byId("totals"), `${count(page.total)}${narrowed ? " found" : " in all"}${drifting}`);
  streams.hidden = !page.total;
  byId("no-match").hidden = page.total > 0 || !narrowed;
  byId("no-streams").hidden = page.total > 0 || narrowed || Boolean(page.waiting);
  byId("pager").hidden = page.total <= PAGE;
  byId("previous").disabled = page.offset === 0;
  byId("next").disabled = !page.next;
  fill(byId("shown"), `${count(page.offset + 1)}–${count(page.offset + page.streams.length)}`);
  showRows(page.streams);
}

/** Rows are kept from one refresh to the next, and with them the focus and a click under way. */
function showRows(entries) {
  rows = new Map(entries.map(({ stream }) => [stream, rows.get(stream) ?? newRow()]));
  for (const entry of entries) {
    const { cells } = rows.get(entry.stream);
    COLUMNS.forEach((column, i) => fill(cells[i], column.cell(entry)));
  }
  const [body] = streams.tBodies;
  const wanted = [...rows.values()];
  const same = wanted.length === body.rows.length && wanted.every((row, i) => row === body.rows[i]);
  if (!same) body.replaceChildren(...wanted);
  select(selected);
}

function cellOf(tag, column, ...children) {
  return element(tag, { className: column.extra ? "extra" : "" }, ...children);
}

function newRow() {
  const row = element("tr", {}, ...COLUMNS.map((column) => cellOf("td", column)));
  row.addEventListener("click", ({ target }) => {
    if (target.matches("button")) filterBy(target.value);
    else if (!target.closest("a")) row.querySelector("a").click();
  });
  return row;
}

function heading(column) {
  const { key, title, ascending } = column;
  if (!key) return cellOf("th", column, title);
  const [first, second] = ascending ? [key, `-${key}`] : [`-${key}`, key];
  const onclick = () => ask({ sort: query.sort === first ? second : first });
  return cellOf("th", column, element("button", { type: "button", onclick }, title));
}

function showSort() {
  COLUMNS.forEach(({ key }, i) => {
    const orders = { [key]: "ascending", [`-${key}`]: "descending" };
    streams.tHead.rows[0].cells[i].ariaSort = orders[query.sort] ?? null;
  });
}

let typing;
byId("search").addEventListener("input", ({ target }) => {
  clearTimeout(typing);
  typing = setTimeout(() => ask({ search: target.value.trim() }), TYPING_MS);
});
byId("label").addEventListener("change", ({ target }) => {
  filterBy(target.value);
  target.value = "";
  target.blur();
});
byId("filters").addEventListener("click", ({ target }) => target.value && filterBy(target.value, false));
byId("previous").addEventListener("click", () => ask({ offset: Math.max(query.offset - PAGE, 0) }));
byId("next").addEventListener("click", () => ask({ offset: query.offset + PAGE }));
streams.tHead.append(element("tr", {}, ...COLUMNS.map(heading)));
showSort();
