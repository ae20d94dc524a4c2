// The first chart: the level against time, its range, and the events below it.

import { Chart } from "./chart.js";
import { byId, element, fill } from "./dom.js";
import { moment, span } from "./format.js";

const RANGES = { "1h": "1 h", "6h": "6 h", "1d": "Day", "7d": "Week", "28d": "4 weeks", samples: "By sample" };
const AROUND_AN_EVENT = 3 * 3600;

export class Timeline {
  #chosen = "";
  #zoom = null;

  /** `reload` is called when the daemon must be asked for another stretch. */
  constructor(reload) {
    this.reload = reload;
    const card = document.querySelector('[data-panel="timeline"]');
    this.chart = new Chart(card, "Level", 250, (from, until) => this.#choose(this.#chosen, { from, until }));
    this.chart.heading.append(byId("ranges"));
    this.chart.frame.addEventListener("dblclick", () => this.#choose(this.#chosen));
    this.unzoom = element("button", { hidden: true, onclick: () => this.#choose(this.#chosen) }, "Zoom out");
    this.buttons = Object.entries(RANGES).map(([value, text]) =>
      element("button", { value, onclick: () => this.#choose(value) }, text),
    );
    byId("ranges").append(this.unzoom, ...this.buttons);
    byId("events").addEventListener("click", ({ target }) => {
      const zoom = target.closest("button")?.dataset;
      if (zoom) this.#choose(this.#chosen === "samples" ? "" : this.#chosen, { ...zoom });
    });
  }

  /** Without a choice, the daemon picks a range that suits the stream. */
  get query() {
    return new URLSearchParams({ ...(this.#chosen && { range: this.#chosen }), ...this.#zoom });
  }

  /** A zoom belongs to one stream, and a range stays for the next. */
  reset() {
    this.#zoom = null;
  }

  #choose(range, zoom = null) {
    [this.#chosen, this.#zoom] = [range, zoom];
    this.reload();
  }

  show(panel, drift, outage) {
    this.chart.show(panel && { ...panel, note: panel.note || "Drag to zoom" });
    this.unzoom.hidden = !this.#zoom;
    for (const button of this.buttons) {
      button.ariaPressed = !this.#zoom && button.value === panel?.range;
      button.disabled = !panel?.has_clock && button.value !== "samples";
    }
    const entries = [
      ...(drift?.events ?? []).map((entry) => ({ ...entry, className: "event" })),
      ...(drift?.spikes ?? []).map((entry) => ({ ...entry, className: "spike" })),
    ];
    entries.sort((a, b) => b.since - a.since);
    if (outage) {
      const message = `nothing has arrived for ${span(Math.round(outage))}`;
      entries.unshift({ className: "event", place: "Now", message });
    }
    fill(byId("events"), ...entries.map((entry) => describe(entry, panel)));
  }
}

/** An event that the history still reaches has a button that zooms to it. */
function describe({ className, at, started, sample, message, place }, panel) {
  const when = started ?? at;
  place ??= when == null ? `Sample ${sample}` : moment(when);
  let time = element("time", {}, place);
  if (when >= (panel?.history_from ?? Infinity)) {
    time = element("button", { type: "button", title: "Zoom to it" }, time);
    const from = Math.max(when - AROUND_AN_EVENT, panel.history_from);
    Object.assign(time.dataset, { from, until: at + AROUND_AN_EVENT });
  }
  return element("li", { className }, time, element("span", {}, message));
}
