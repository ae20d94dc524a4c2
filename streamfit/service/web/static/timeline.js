// The first chart: the level against time, its range, and the events below it.

import { Chart } from "./chart.js";
import { byId, element, fill } from "./dom.js";
import { moment, span } from "./format.js";

const RANGES = { "1h": "1 h", "6h": "6 h", "1d": "Day", "7d": "Week", "28d": "4 weeks", samples: "By sample" };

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
    this.chart.show(panel);
    this.unzoom.hidden = !this.#zoom;
    for (const button of this.buttons) {
      button.ariaPressed = !this.#zoom && button.value === panel?.range;
      button.disabled = !panel?.has_clock && button.value !== "samples";
    }
    const entries = [
      ...(drift?.events ?? []).map((entry) => ({ ...entry, className: "event" })),
      ...(drift?.spikes ?? []).map((entry) => ({ ...entry, className: "spike" })),
    ];
    entries.sort((a, b) => b.sample - a.sample);
    if (outage) {
      const message = `nothing has arrived for ${span(Math.round(outage))}`;
      entries.unshift({ className: "event", place: "Now", message });
    }
    fill(byId("events"), ...entries.map(describe));
  }
}

function describe({ className, at, started, sample, message, place }) {
  const when = started ?? at;
  place ??= when == null ? `Sample ${sample}` : moment(when);
  return element("li", { className }, element("time", {}, place), element("span", {}, message));
}
