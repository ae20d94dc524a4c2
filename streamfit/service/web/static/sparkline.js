// A row's recent levels as a small line.

const [WIDTH, HEIGHT, MARGIN] = [80, 20, 2];

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** The scale takes in zero, so that the noise of a steady stream does not look like an incident. */
export function sparkline(levels) {
  if (levels.length < 2) return null;
  const [low, high] = [Math.min(0, ...levels), Math.max(0, ...levels)];
  const points = levels.map((value, i) => {
    const share = (value - low) / (high - low) || 0;
    const y = HEIGHT - MARGIN - share * (HEIGHT - 2 * MARGIN);
    return `${((WIDTH * i) / (levels.length - 1)).toFixed(1)},${y.toFixed(1)}`;
  });
  const frame = { class: "sparkline", width: WIDTH, height: HEIGHT, "aria-hidden": true };
  return shape("svg", frame, shape("polyline", { points: points.join(" ") }));
}
