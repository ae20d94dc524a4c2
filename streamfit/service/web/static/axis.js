// An axis of a panel, mapped onto 0 to 1. The chart library then never meets a value like 1e300.

import { compact, moment, number, seconds } from "./format.js";

const [MINUTE, HOUR, DAY] = [60, 3600, 86400];
const TIME_STEPS = [
  ...[1, 2, 5, 10, 15, 30],
  ...[1, 2, 5, 10, 15, 30].map((count) => count * MINUTE),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14, 28, 91].map((count) => count * DAY),
];
const FIRST_MONDAY = 4 * DAY;

/** What the browser's clock is ahead of UTC at that moment. */
const zoneOffset = (epoch) => -MINUTE * new Date(1000 * epoch).getTimezoneOffset();

function zoneName(epoch) {
  const hours = zoneOffset(epoch) / HOUR;
  return hours ? `UTC${hours > 0 ? "+" : "−"}${Math.abs(hours)}` : "UTC";
}

export class Axis {
  constructor({ label, log, unit, range: [low, high] }) {
    Object.assign(this, { label, log, unit, low, high });
    if (unit === "epoch") this.label = `time (${zoneName(high)})`;
    const scaled = log ? Math.log10 : (value) => value;
    this.place = (value) => (scaled(value) - scaled(low)) / (scaled(high) - scaled(low));
  }

  /** A value as the read-out under the cursor gives it. */
  describe(value, digits = 4) {
    if (this.unit === "epoch") return moment(value);
    return this.unit === "s" ? seconds(value) : number(value, digits);
  }

  /** At most about `room` round values, and the text of each. */
  ticks(room) {
    if (this.unit === "epoch") return this.#timeTicks(room);
    const wide = this.log && this.high > 8 * this.low;
    const values = wide ? this.#logTicks(room) : this.#evenTicks(room);
    const text = (value) => (this.unit === "s" ? seconds(value, 13) : compact(value, 13));
    return values
      .filter((value) => value >= this.low && value <= this.high)
      .filter((value) => this.unit !== "count" || Number.isInteger(value))
      .map((value) => ({ at: this.place(value), text: text(value) }));
  }

  /** Round times of the browser's day. Midnight is given as its date. */
  #timeTicks(room) {
    const rough = (1.4 * (this.high - this.low)) / room;
    const step = TIME_STEPS.find((length) => length >= rough) ?? DAY * Math.ceil(rough / DAY);
    const first = Math.ceil((this.low + zoneOffset(this.low) - FIRST_MONDAY) / step);
    return Array.from({ length: room + 1 }, (_, i) => FIRST_MONDAY + (first + i) * step)
      .map((local) => [local, local - zoneOffset(local - zoneOffset(local))])
      .filter(([, epoch]) => epoch >= this.low && epoch <= this.high)
      .map(([local, epoch]) => {
        const [date, time] = moment(epoch).split(", ");
        const text = local % DAY ? time.slice(0, step < MINUTE ? 8 : 5) : date;
        return { at: this.place(epoch), text };
      });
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
