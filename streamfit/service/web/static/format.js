// Numbers and names for people. An absent figure is a dash.

const ABSENT = "–";
const PREFIXES = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]];
const SECONDS = [[1, "s"], [1e-3, "ms"], [1e-6, "µs"], [1e-9, "ns"]];
const AGES = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];

// The ways to answer a capacity question that are not in the daemon's catalog of models.
const MODEL_NAMES = {
  poisson: "Poisson",
  long_memory: "Long memory",
  excerpt: "The stream's own traffic",
  replay: "Replay of samples",
};

export const learnModelNames = (names) => Object.assign(MODEL_NAMES, names);
export const modelName = (key) => MODEL_NAMES[key] ?? key.replaceAll("_", " ");
export const holdsGaps = (kind) => kind === "gap" || kind === "time";

export function number(value, digits = 4) {
  if (!Number.isFinite(value)) return ABSENT;
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const plain = size === 0 || (size >= 1e-4 && size < 1e6);
  return plain ? String(rounded) : rounded.toExponential().replace("+", "");
}

export function compact(value, digits = 3) {
  const size = Math.abs(Number(value?.toPrecision(digits)));
  const [scale, prefix] = (size < 1e15 && PREFIXES.find(([least]) => size >= least)) || [1, ""];
  return value == null ? ABSENT : number(value / scale, digits) + prefix;
}

/** With `digits`, as for the ticks of an axis, long times stay in seconds. */
export function seconds(value, digits) {
  if (value == null) return ABSENT;
  if (value >= 120 && !digits) return span(value);
  const [scale, unit] = SECONDS.find(([least]) => Math.abs(value) >= 0.9995 * least) ?? SECONDS[0];
  return `${number(value / scale, digits ?? 3)} ${unit}`;
}

/** A value in a unit that the daemon names, which may be none. */
export function quantity(value, unit) {
  if (unit === "s") return seconds(value);
  if (value == null || !unit) return compact(value);
  return `${compact(value)}${unit.startsWith("/") ? "" : " "}${unit}`;
}

/** What an operator would plot: arrivals a second, or the mean value. */
export const level = (value, { kind, unit }) => quantity(value, holdsGaps(kind) ? "/s" : unit);

/** A span of time in its one largest unit, such as "7 d". */
export function span(elapsed) {
  const [scale, unit] = AGES.find(([least]) => elapsed >= least) ?? AGES.at(-1);
  return `${number(elapsed / scale, 3)} ${unit}`;
}

/** Epoch seconds in the browser's time zone, such as "Mon 21 Dec, 14:05:09". */
export function moment(epoch) {
  const date = new Date(1000 * epoch);
  const [weekday, month, day, year] = date.toDateString().split(" ");
  const when = Number(year) === new Date().getFullYear() ? "" : ` ${year}`;
  return `${weekday} ${Number(day)} ${month}${when}, ${date.toTimeString().slice(0, 8)}`;
}

export const count = (value) => value.toLocaleString("en-US");
export const percent = (share) => (share == null ? ABSENT : `${number(100 * share, 3)}%`);

/** `now` is the daemon's time, since the browser's clock may be off. */
export function age(timestamp, now) {
  if (!timestamp) return ABSENT;
  const elapsed = (now - new Date(timestamp)) / 1000;
  if (elapsed < 3) return "just now";
  const [scale, unit] = AGES.find(([least]) => elapsed >= least);
  return `${Math.floor(elapsed / scale)} ${unit} ago`;
}
