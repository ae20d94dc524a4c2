// Draws one of the daemon's panels, with a legend, a read-out under the cursor and drift events.

import { Axis } from "./axis.js";
import { element, fill } from "./dom.js";
import { number } from "./format.js";

const FONT_SIZE = 11;
const FONT = `${FONT_SIZE}px system-ui, sans-serif`;
const LETTER_WIDTH = 7;
const DASHED = new Set(["map"]); // its curve often lies on the hyper-Erlang's

const themed = (key) => getComputedStyle(document.documentElement).getPropertyValue(`--${key}`);
const colour = (key) => themed(key) || themed("accent");

function spacedOut(ticks, least) {
  const kept = [];
  for (const tick of ticks) {
    if (!kept.length || tick.at - kept.at(-1).at >= least) kept.push(tick);
  }
  return kept;
}

export class Chart {
  #plot = null;
  #panel = null;
  #shape = "";
  #hidden = new Set();

  constructor(card, title, height) {
    this.height = height;
    this.note = element("span", { className: "muted" });
    this.empty = element("p", { className: "notice muted" }, "Too little data to draw.");
    this.tip = element("div", { className: "tip", hidden: true });
    this.frame = element("div", { className: "plot", role: "img" }, this.empty, this.tip);
    this.legend = element("div", { className: "legend" });
    const heading = element("div", { className: "heading" }, element("h2", {}, title), this.note);
    card.prepend(heading, this.frame, this.legend);
    new ResizeObserver(() => this.#resize()).observe(this.frame);
  }

  show(panel) {
    this.#panel = panel;
    this.empty.hidden = Boolean(panel);
    fill(this.note, (this.note.title = panel?.note ?? ""));
    const shape = panel?.series.map(({ key }) => key).join() ?? "";
    if (shape !== this.#shape) this.#rebuild(shape);
    if (!panel) return;
    this.frame.ariaLabel = `${panel.title}: ${panel.y.label} against ${panel.x.label}`;
    [this.x, this.y] = [new Axis(panel.x), new Axis(panel.y)];
    // Far below the panel is as good as further, and keeps the canvas's coordinates small.
    const place = (value) => (value === null ? null : Math.max(this.y.place(value), -10));
    const curves = panel.series.map(({ values }) => values.map(place));
    const data = [panel.points.map(this.x.place), ...curves];
    this.#plot ??= new uPlot(this.#options(), data, this.frame);
    this.#plot.setData(data);
    this.#plot.redraw(false, true); // its scales never move, so it would keep the old ticks
  }

  redraw() {
    this.#rebuild("");
    this.show(this.#panel);
  }

  #rebuild(shape) {
    this.#shape = shape;
    this.#plot?.destroy();
    this.#plot = null;
    this.tip.hidden = true;
    const series = this.#panel?.series ?? [];
    this.legend.replaceChildren(...(series.length > 1 ? series.map((s, i) => this.#key(s, i)) : []));
  }

  #resize() {
    const width = this.frame.clientWidth;
    if (width && width !== this.#plot?.width) this.#plot?.setSize({ width, height: this.height });
  }

  #key({ key, label, style }, index) {
    const button = element("button", { className: DASHED.has(key) ? "dashed" : style }, label);
    button.style.setProperty("--swatch", `var(--${key}, var(--accent))`);
    button.ariaPressed = !this.#hidden.has(key);
    button.addEventListener("click", () => {
      const show = this.#hidden.delete(key) || !this.#hidden.add(key);
      button.ariaPressed = show;
      this.#plot.setSeries(index + 1, { show });
    });
    return button;
  }

  #options() {
    const unit = { time: false, range: () => [0, 1] };
    return {
      width: this.frame.clientWidth,
      height: this.height,
      padding: [8, 20, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
      scales: { x: unit, y: unit },
      axes: [this.#axis("x"), this.#axis("y")],
      series: [{}, ...this.#panel.series.map((series) => this.#series(series))],
      hooks: { draw: [(plot) => this.#markEvents(plot)], setCursor: [(plot) => this.#read(plot)] },
    };
  }

  #axis(side) {
    let ticks = [];
    const widest = () => LETTER_WIDTH * Math.max(3, ...ticks.map(({ text }) => text.length));
    const splits = (plot) => {
      const length = side === "x" ? plot.width - 80 : plot.height - 50;
      ticks = this[side].ticks(Math.max(Math.floor(length / (side === "x" ? 56 : 30)), 2));
      if (side === "x") ticks = spacedOut(ticks, (widest() + 4) / length);
      return ticks.map(({ at }) => at);
    };
    return {
      label: () => this[side].label,
      labelFont: FONT,
      labelSize: 18,
      font: FONT,
      stroke: colour("muted"),
      gap: 5,
      size: () => (side === "x" ? 22 : widest() + 12),
      grid: { stroke: colour("grid"), width: 1 },
      ticks: { show: false },
      splits,
      values: () => ticks.map(({ text }) => text),
    };
  }

  #series({ key, style }) {
    const stroke = colour(key);
    const common = { show: !this.#hidden.has(key), stroke, points: { show: false } };
    if (style === "bars") {
      return { ...common, width: 0, fill: colour("bars"), paths: uPlot.paths.stepped({ align: 1 }) };
    }
    if (style === "dots") {
      return { ...common, paths: () => null, points: { show: true, size: 4, width: 0, fill: stroke } };
    }
    const dash = DASHED.has(key) ? [5 * devicePixelRatio, 4 * devicePixelRatio] : [];
    return { ...common, width: key === "sample" ? 1.5 : 1.8, dash, pxAlign: 0 };
  }

  /** A band from the estimated change to the alarm, named where there is room. */
  #markEvents({ ctx, bbox: { left, top, width, height } }) {
    const pixel = (sample) => left + width * Math.max(this.x.place(sample), 0);
    const scale = devicePixelRatio;
    let taken = Infinity;
    ctx.save();
    ctx.fillStyle = colour("bad");
    ctx.font = `${FONT_SIZE * scale}px system-ui, sans-serif`;
    [ctx.textAlign, ctx.textBaseline] = ["right", "top"];
    for (const { since, sample, aspect } of (this.#panel.events ?? []).toReversed()) {
      const [from, to] = [pixel(since), pixel(sample)];
      ctx.globalAlpha = 0.15;
      ctx.fillRect(from, top, to - from, height);
      ctx.globalAlpha = 1;
      ctx.fillRect(to - scale, top, 1.5 * scale, height);
      const start = to - 5 * scale - ctx.measureText(aspect).width;
      if (to < taken && start > left) ctx.fillText(aspect, to - 5 * scale, top);
      taken = start;
    }
    ctx.restore();
  }

  #read({ cursor: { idx, left }, width }) {
    this.tip.hidden = idx == null || idx >= this.#panel.points.length;
    if (this.tip.hidden) return;
    const { x, points, series } = this.#panel;
    const lines = series.map(({ label, values }) => `${label}: ${number(values[idx])}`);
    fill(this.tip, [`${x.label}: ${number(points[idx], 5)}`, ...lines].join("\n"));
    const onLeft = left > (width - 80) / 2;
    Object.assign(this.tip.style, { left: onLeft ? "64px" : "", right: onLeft ? "" : "20px" });
  }
}
