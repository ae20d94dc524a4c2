// A card for each model in a document: its parameters, and how well it fits.

import { element, table } from "./dom.js";
import { count, modelName, number, percent } from "./format.js";

const BRANCH = { Order: "orders", Rate: "rates" };
const AR_SUM = { Coefficient: "coefficients", Variance: "variances" };

const CARDS = {
  mixture: (model) => {
    const of = model.family === "lognormal" ? " of ln x" : "";
    const keys = { Weight: "weights", [`Mean${of}`]: "means", [`Sigma${of}`]: "sigmas" };
    const zeros = model.zeros ? `${percent(model.zeros)} zeros` : null;
    return [[model.family, zeros], columns(model, keys)];
  },
  hyper_erlang: (model) => [[], columns(model, { Weight: "weights", ...BRANCH })],
  map: (model) => [[], columns(model, { Initial: "initial", ...BRANCH }), matrix(model.transitions)],
  tmap: (model) => [
    [`${number(model.mean_length, 3)} gaps a flow`],
    columns(model, { Initial: "initial", ...BRANCH }),
    matrix(model.transitions),
  ],
  phase_type: (model) => [
    [model.form, model.step && `step ${number(model.step)}`],
    columns(model, { Initial: "initial" }),
    matrix(model.matrix, (value) => number(value, 3)),
  ],
  acf: autocovariance,
  log_acf: autocovariance,
};

export function parameterCards(document, models) {
  return models
    .filter((key) => document[key])
    .map((key) => {
      const [facts, ...tables] = (CARDS[key] ?? plain)(document[key]);
      const line = [...facts, ...quality(document[key])].filter(Boolean).join(" · ");
      const parts = [element("h2", {}, modelName(key)), element("p", { className: "muted" }, line)];
      return element("section", { className: "card" }, ...parts, ...tables);
    });
}

/** For a model with no card of its own: its numbers, and its lists of numbers. */
function plain(model) {
  const rows = Object.entries(model)
    .map(([key, value]) => [key, [value].flat()])
    .filter(([, values]) => values.every(Number.isFinite))
    .map(([key, values]) => [key, values.map((value) => number(value)).join(", ")]);
  return [[], table(["Parameter", "Value"], rows)];
}

function autocovariance(model) {
  const facts = [`Hurst ${number(model.hurst, 2)}`, `white noise ${number(model.noise)}`];
  const none = element("p", {}, "The samples are uncorrelated.");
  return [facts, model.coefficients.length ? columns(model, AR_SUM, 5) : none];
}

function quality({ window, log_likelihood: likelihood, quality: errors }) {
  return [
    window && `${count(window)} samples`,
    likelihood != null && `log-likelihood ${number(likelihood)}`,
    errors && `CDF within ${number(errors.cdf_distance, 2)}`,
    errors && `p99 off by ${percent(errors.p99_error)}`,
  ];
}

function columns(model, keys, digits = 4) {
  const lists = Object.values(keys).map((key) => model[key]);
  const rows = lists[0].map((_, i) => [i + 1, ...lists.map((list) => number(list[i], digits))]);
  return table(["", ...Object.keys(keys)], rows);
}

function matrix(rows, format = (probability) => probability.toFixed(2)) {
  const titles = ["To", ...rows.map((_, i) => i + 1)];
  return table(titles, rows.map((row, i) => [i + 1, ...row.map((value) => format(value))]));
}
