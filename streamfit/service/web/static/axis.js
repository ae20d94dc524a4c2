// An axis of a panel, mapped onto 0 to 1. The chart library then never meets a value like 1e300.

import { compact } from "./format.js";

export class Axis {
  constructor({ label, log, range: [low, high] }) {
    Object.assign(this, { label, log, low, high });
    const scaled = log ? Math.log10 : (value) => value;
    this.place = (value) => (scaled(value) - scaled(low)) / (scaled(high) - scaled(low));
  }

  /** At most about `room` round values, and the text of each. */
  ticks(room) {
    const wide = this.log && this.high > 8 * this.low;
    const values = wide ? this.#logTicks(room) : this.#evenTicks(room);
    const inside = values.filter((value) => value >= this.low && value <= this.high);
    return inside.map((value) => ({ at: this.place(value), text: compact(value, 13) }));
  }

  #evenTicks(room) {
    const rough = (this.high - this.low) / room;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * ([1, 2, 5].find((factor) => factor * power >= 0.8 * rough) ?? 10);
    const first = Math.ceil(this.low / step);
    return Array.from({ length: 2 * room }, (_, i) => Number(((first + i) * step).toPrecision(13)));
  }

  #logTicks(room) {
    const [low, high] = [Math.log10(this.low), Math.log10(this.high)];
    const stride = Math.ceil((high - low) / (1.25 * room));
    const factors = high - low < 1.5 || high - low < room / 3 ? [1, 2, 5] : [1];
    const values = [];
    for (let power = Math.floor(low / stride) * stride; power <= high; power += stride) {
      values.push(...factors.map((factor) => Number(`${factor}e${power}`)));
    }
    return values;
  }
}
