// Numbers and names for people. An absent figure is a dash.

const ABSENT = "–";
const PREFIXES = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]];
const SECONDS = [[1, "s"], [1e-3, "ms"], [1e-6, "µs"], [1e-9, "ns"]];
const AGES = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];

const MODEL_NAMES = {
  mixture: "Mixture",
  hyper_erlang: "Hyper-Erlang",
  map: "MAP",
  tmap: "TMAP",
  phase_type: "Phase-type",
  acf: "AR(1) sum",
  log_acf: "AR(1) sum of ln x",
  poisson: "Poisson",
  long_memory: "Long memory",
  replay: "Replay of samples",
};

export const modelName = (key) => MODEL_NAMES[key] ?? key.replaceAll("_", " ");
const holdsGaps = (kind) => kind === "gap" || kind === "time";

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

export function seconds(value) {
  if (value == null) return ABSENT;
  const [scale, unit] = SECONDS.find(([least]) => value >= 0.9995 * least) ?? SECONDS[0];
  return `${number(value / scale, 3)} ${unit}`;
}

/** A value of a stream. Only gaps have a unit that we know. */
export const quantity = (value, kind) => (holdsGaps(kind) ? seconds(value) : compact(value, 4));

export const count = (value) => value.toLocaleString("en-US");
export const percent = (share) => (share == null ? ABSENT : `${number(100 * share, 3)}%`);
export const pace = (rate) => compact(rate < 1e-4 ? 0 : rate);

/** `now` is the daemon's time, since the browser's clock may be off. */
export function age(timestamp, now) {
  if (!timestamp) return ABSENT;
  const elapsed = (now - Date.parse(timestamp)) / 1000;
  if (elapsed < 3) return "just now";
  const [scale, unit] = AGES.find(([least]) => elapsed >= least);
  return `${Math.floor(elapsed / scale)} ${unit} ago`;
}
