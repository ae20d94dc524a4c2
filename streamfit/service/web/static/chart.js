// Draws one of the daemon's panels, with a legend, a read-out under the cursor and drift events.

import { Axis } from "./axis.js";
import { element, fill } from "./dom.js";

const FONT_SIZE = 11;
const FONT = `${FONT_SIZE}px system-ui, sans-serif`;
const LETTER_WIDTH = 7;
const RIGHT_MARGIN = 20;
const DASHED = new Set(["map", "expected", "target"]); // the MAP often lies on the hyper-Erlang

function colour(key) {
  const theme = getComputedStyle(document.documentElement);
  return theme.getPropertyValue(`--${key}`) || theme.getPropertyValue("--other");
}

function useFont(ctx, tone, align) {
  ctx.fillStyle = colour(tone);
  ctx.font = `${FONT_SIZE * devicePixelRatio}px system-ui, sans-serif`;
  [ctx.textAlign, ctx.textBaseline] = [align, "top"];
}

/** A band is two of uPlot's series, its upper and its lower edge, and any other series is one. */
function curvesOf({ series }) {
  return series.flatMap((one) => (one.lower ? [one, { ...one, values: one.lower, lower: null }] : one));
}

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

  /** With `onZoom`, a drag across the chart calls it with the two ends. */
  constructor(card, title, height, onZoom = null) {
    Object.assign(this, { height, onZoom });
    this.note = element("span", { className: "muted" });
    this.empty = element("p", { className: "notice muted" }, "Too little data to draw.");
    this.tip = element("div", { className: "tip", hidden: true });
    this.frame = element("div", { className: "plot", role: "img" }, this.empty, this.tip);
    this.legend = element("div", { className: "legend" });
    this.heading = element("div", { className: "heading" }, element("h2", {}, title), this.note);
    card.prepend(this.heading, this.frame, this.legend);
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
    // Far beyond the panel is as good as further, and keeps the canvas's coordinates small.
    const place = (value) => (value === null ? null : Math.min(Math.max(this.y.place(value), -10), 1e3));
    const curves = curvesOf(panel).map(({ values }) => values.map(place));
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
    this.legend.replaceChildren(...(series.length > 1 ? series.map((s) => this.#key(s)) : []));
  }

  #resize() {
    const width = this.frame.clientWidth;
    if (width && width !== this.#plot?.width) this.#plot?.setSize({ width, height: this.height });
  }

  #key({ key, label, style }) {
    const button = element("button", { className: DASHED.has(key) ? "dashed" : style }, label);
    button.style.setProperty("--swatch", `var(--${key}, var(--other))`);
    button.ariaPressed = !this.#hidden.has(key);
    button.addEventListener("click", () => {
      const show = this.#hidden.delete(key) || !this.#hidden.add(key);
      button.ariaPressed = show;
      curvesOf(this.#panel).forEach((curve, i) => {
        if (curve.key === key) this.#plot.setSeries(i + 1, { show });
      });
    });
    return button;
  }

  #options() {
    const unit = { time: false, range: () => [0, 1] };
    const curves = curvesOf(this.#panel);
    const band = (upper) => ({ series: [upper + 1, upper + 2], fill: colour("band") });
    const drag = { x: Boolean(this.onZoom), y: false, setScale: false };
    return {
      width: this.frame.clientWidth,
      height: this.height,
      padding: [10, RIGHT_MARGIN, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag, points: { show: false } },
      scales: { x: unit, y: unit },
      axes: [this.#axis("x"), this.#axis("y")],
      series: [{}, ...curves.map((series) => this.#series(series))],
      bands: curves.flatMap(({ lower }, i) => (lower ? band(i) : [])),
      hooks: {
        drawClear: [(plot) => this.#markFuture(plot)],
        draw: [(plot) => this.#markEvents(plot)],
        setCursor: [(plot) => this.#read(plot)],
        setSelect: [(plot) => this.#zoom(plot)],
      },
    };
  }

  #axis(side) {
    let ticks = [];
    const widest = () => LETTER_WIDTH * Math.max(3, ...ticks.map(({ text }) => text.length));
    const splits = (plot) => {
      const length = side === "x" ? plot.width - 80 : plot.height - 50;
      ticks = this[side].ticks(Math.max(Math.floor(length / (side === "x" ? 56 : 30)), 2));
      const fits = ({ at, text }) => (1 - at) * length + RIGHT_MARGIN >= (LETTER_WIDTH * text.length) / 2;
      if (side === "x") ticks = spacedOut(ticks.filter(fits), (widest() + 4) / length);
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
    if (style === "band") return { ...common, width: 0, pxAlign: 0 };
    if (style === "joined") return { ...common, width: 1.8, points: { show: true, size: 6, fill: stroke } };
    if (style === "dots") {
      return { ...common, paths: () => null, points: { show: true, size: 4, width: 0, fill: stroke } };
    }
    const dash = DASHED.has(key) ? [5 * devicePixelRatio, 4 * devicePixelRatio] : [];
    return { ...common, width: ["sample", "level", "expected"].includes(key) ? 1.3 : 1.8, dash, pxAlign: 0 };
  }

  /** What is still to come is shaded, so that a forecast is not taken for a measurement. */
  #markFuture({ ctx, bbox: { left, top, width, height } }) {
    const from = Math.max(this.x.place(this.#panel.now ?? Infinity), 0);
    if (from >= 1) return;
    ctx.save();
    ctx.fillStyle = colour("page");
    ctx.fillRect(left + width * from, top, width * (1 - from), height);
    useFont(ctx, "muted", "right");
    if (width * (1 - from) > 60 * devicePixelRatio) {
      ctx.fillText("forecast", left + width - 4 * devicePixelRatio, top + 3 * devicePixelRatio);
    }
    ctx.restore();
  }

  /** An event is a band from the change to the alarm, named where there is room. A spike is a wedge. */
  #markEvents({ ctx, bbox: { left, top, width, height } }) {
    const pixel = (value) => left + width * Math.min(Math.max(this.x.place(value), 0), 1);
    const scale = devicePixelRatio;
    ctx.save();
    useFont(ctx, "warning", "center");
    for (const { since } of this.#panel.spikes ?? []) ctx.fillText("▾", pixel(since), top - 9 * scale);
    useFont(ctx, "bad", "right");
    let taken = left;
    for (const { since, until, label, onRight } of this.#panel.events ?? []) {
      const [from, to] = [pixel(since), pixel(until)];
      ctx.globalAlpha = 0.15;
      ctx.fillRect(from, top, to - from, height);
      ctx.globalAlpha = 1;
      ctx.fillRect(to - scale, top, 1.5 * scale, height);
      const { width: length } = ctx.measureText(label);
      const end = onRight ? to + 5 * scale + length : to - 5 * scale;
      if (end - length > taken) ctx.fillText(label, end, top + 3 * scale);
      taken = to;
    }
    ctx.restore();
  }

  #zoom(plot) {
    const { left, width } = plot.select;
    const value = (pixel) => this.x.low + plot.posToVal(pixel, "x") * (this.x.high - this.x.low);
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width > 5) this.onZoom(value(left), value(left + width));
  }

  #read({ cursor: { idx, left }, width }) {
    this.tip.hidden = idx == null || idx >= this.#panel.points.length;
    if (this.tip.hidden) return;
    const { points, series } = this.#panel;
    const lines = series
      .filter(({ values }) => values[idx] !== null)
      .map(({ label, values, lower }) => {
        const ends = [lower, values].filter(Boolean).map((curve) => this.y.describe(curve[idx]));
        return `${label}: ${ends.join(" to ")}`;
      });
    fill(this.tip, [`${this.x.label}: ${this.x.describe(points[idx], 5)}`, ...lines].join("\n"));
    const onLeft = left > (width - 80) / 2;
    Object.assign(this.tip.style, { left: onLeft ? "64px" : "", right: onLeft ? "" : "20px" });
  }
}
