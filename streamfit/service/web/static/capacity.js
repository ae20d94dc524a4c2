// The capacity form, and the queues that the stream's configuration names.

import { Refusal, get, streamPath } from "./api.js";
import { Chart } from "./chart.js";
import { byId, element, fill, listItems, table } from "./dom.js";
import { compact, count, modelName, number, percent, seconds, span } from "./format.js";

const PATIENCE_MS = 120_000;
const SUGGESTED_LOAD = 0.7;
const SUGGESTED_PLACES = 50;
const HORIZONS = [1800, 6 * 3600, 86400];

const WORDS = {
  arrivals: {
    rate: "Service rate",
    rateUnit: "per s",
    setting: (rate) => `${rate} a second per server`,
    bufferUnit: "places",
    size: "Mean in system",
    wait: seconds,
  },
  fluid: {
    rate: "Capacity",
    rateUnit: "stream's unit",
    setting: (rate) => `a capacity of ${rate}`,
    bufferUnit: "unit × interval",
    size: "Mean backlog",
    wait: (value) => (value == null ? number(value) : `${number(value, 3)} intervals`),
  },
};

const form = document.querySelector("#capacity form");
const fields = form.elements;
const asking = byId("asking").querySelector("select");
const button = form.querySelector("button");
const curve = document.querySelector('[data-panel="servers"]');
export const chart = new Chart(curve, "Latency against servers", 190);
const wordsFor = (kind) => (kind === "rate" ? WORDS.fluid : WORDS.arrivals);
const round = (value) => (value > 0 && value < Infinity ? Number(value.toPrecision(2)) : "");
const asTyped = (time) => (time < 1 ? `${number(1000 * time)}ms` : `${number(time)}s`);
const ahead = (length) => (length === 86400 ? "24 h" : span(length));
let stream = null;
let serviceStream = null;
let turn = 0;
// Until someone touches the form, its answer follows the configured queue's.
let untouched = true;
let followed;

export function reset() {
  [stream, untouched, followed] = [null, true, undefined];
  form.reset();
  clearAnswer();
}

function clearAnswer() {
  turn++;
  button.disabled = false;
  curve.hidden = true;
  fill(byId("answer"));
}

export function show({ document, queues, unit }) {
  // Durations are service times, with no arrivals to queue.
  byId("capacity").hidden = document.kind === "duration" || !document.summary;
  if (!byId("capacity").hidden && stream === null) prepare(document, queues[0], unit);
  const needed = document.queues?.[queues[0]?.name]?.required_servers ?? null;
  if (stream !== null && untouched && fields.target_latency.value && needed !== followed) compute();
  followed = needed;
  const standing = Object.entries(document.queues ?? {});
  fill(byId("queues"), standing.length ? queueTable(standing, queues, wordsFor(document.kind)) : null);
}

/** Fills in the first configured queue. */
function prepare({ stream: name, kind, summary: { mean }, excerpt }, queue, unit) {
  const words = wordsFor(kind);
  const fluid = words === WORDS.fluid;
  const pool = queue?.link_rate || Number.isNaN(Number(queue?.buffer ?? 0)) ? null : queue;
  [stream, serviceStream] = [name, pool?.service_stream];
  fill(byId("rate-label"), `${words.rate} (${(fluid && unit) || words.rateUnit})`);
  fill(byId("buffer-label"), `Buffer (${words.bufferUnit})`);
  byId("servers").hidden = byId("asking").hidden = fluid;
  const servers = pool?.servers ?? 1;
  fields.service_rate.value = pool?.service_rate ?? round((fluid ? mean : 1 / mean) / servers / SUGGESTED_LOAD);
  fields.buffer.value = pool?.buffer ?? (fluid ? 0 : SUGGESTED_PLACES + servers - 1);
  fields.servers.value = servers > 1 ? servers : "";
  fields.target_latency.value = pool?.target_latency ? asTyped(pool.target_latency) : "";
  fields.percentile.value = pool?.percentile ?? 99;
  const measured = Boolean(serviceStream || excerpt?.latest.took);
  fields.service_ms.value = pool?.service_rate ? number(1000 / pool.service_rate) : "";
  fields.service_ms.required = !measured;
  fields.service_ms.placeholder = measured ? "as measured" : "such as 40";
  const aboutLoss = fluid || (pool?.buffer != null && !pool.target_latency);
  asking.value = aboutLoss ? "loss" : "latency";
  offerHorizons(queue?.horizon);
  showQuestion();
}

/** The configured queue's horizon is among the choices, and is chosen. */
function offerHorizons(own) {
  const lengths = [...new Set([...HORIZONS, ...(own ? [own] : [])])].sort((a, b) => a - b);
  const options = lengths.map((length) => new Option(`the next ${ahead(length)}`, length));
  fields.horizon.replaceChildren(new Option("recent traffic", ""), ...options);
  fields.horizon.value = own ?? "";
}

function showQuestion() {
  for (const key of ["latency", "loss"]) fields[key].disabled = asking.value !== key;
  clearAnswer();
}

/** Columns that no queue has a figure for are left out. */
function queueTable(queues, settings, words) {
  const given = (value, format) => (value == null ? null : format(value));
  const columns = {
    "For the next": (_, { horizon }) => given(horizon, ahead),
    "Servers now": (_, { servers }) => (servers > 1 ? count(servers) : null),
    "Servers needed": (queue) => given(queue.required_servers, count),
    [`${words.rate} needed`]: (queue) => given(queue.required_service_rate, compact),
    Load: (queue) => percent(queue.load),
    Latency: ({ latency, load, target_latency: target }, { percentile }) =>
      given(latency, (time) => `${seconds(time)} at p${percentile}`) ?? (target && load >= 1 ? "overloaded" : null),
    "Latency target": (queue) => given(queue.target_latency, seconds),
    "Predicted loss": (queue, { buffer }) => given(buffer, () => percent(queue.loss)),
    "Loss target": (queue, { buffer }) => given(buffer, () => percent(queue.target_loss)),
    [words.size]: (queue) => given(queue.mean_queue, (size) => number(size, 3)),
  };
  const cell = (title, [name, queue]) => columns[title](queue, settings.find((s) => s.name === name) ?? {});
  const titles = Object.keys(columns).filter((title) => queues.some((entry) => cell(title, entry)));
  const rows = queues.map((entry) => [entry[0], ...titles.map((title) => cell(title, entry) ?? "–")]);
  const isOver = (q) => q.loss > q.target_loss || (q.target_latency && (q.latency ?? Infinity) > q.target_latency);
  return table(["Configured queue", ...titles], rows, queues.map(([, q]) => (isOver(q) ? "over" : "")));
}

function latencyVerdict({ servers, latency, load, percentile, target_latency: target, current }) {
  const needed = `${count(servers)} ${servers === 1 ? "server keeps" : "servers keep"}`;
  const result = `p${percentile} under ${seconds(target)} (${seconds(latency)}, at a load of ${percent(load)}).`;
  if (!current) return `${needed} ${result}`;
  const present = current.latency == null ? "the queue grows without end" : `it is ${seconds(current.latency)}`;
  return `${needed} ${result} With ${count(current.servers)} ${present}.`;
}

/** A pool that only just keeps up has a latency that would flatten the rest, so the axis stops short. */
function latencyPanel({ servers: needed, by_servers: sizes, percentile, target_latency: target }) {
  const points = sizes.map(({ servers }) => servers);
  const values = sizes.map(({ latency }) => latency);
  const top = 1.1 * Math.min(Math.max(target, ...values), 2 * target);
  const bottom = 0.8 * Math.min(target, ...values.filter((value) => value != null));
  return {
    title: "Latency against servers",
    note: "Wait plus service",
    x: { label: "servers", unit: "count", range: [points[0] - 0.3, points.at(-1) + 0.3] },
    y: { label: `p${percentile} latency`, unit: "s", range: [bottom, top] },
    points,
    events: [{ since: needed, until: needed, label: `${count(needed)} needed`, onRight: true }],
    series: [
      { key: "latency", label: `p${percentile}`, style: "joined", values },
      { key: "target", label: "Target", style: "line", values: points.map(() => target) },
    ],
  };
}

function verdict(answer, words) {
  const setting = `${words.setting(number(answer.service_rate))} (load ${percent(answer.load)})`;
  if (answer.target_loss === null) return `${percent(answer.loss)} is lost at ${setting}.`;
  const { current } = answer;
  const now = current ? ` At ${number(current.service_rate)} it is ${percent(current.loss)}.` : "";
  return `A loss of ${percent(answer.target_loss)} needs ${setting}.${now}`;
}

function describe(answer) {
  const words = wordsFor(answer.kind);
  const warnings = element("ul", { className: "warnings" }, ...listItems(answer.warnings));
  const margin = answer.margin > 1 ? ` The answer has a margin of ${percent(answer.margin - 1)} for the forecast's error.` : "";
  const when = answer.horizon ? `For the next ${ahead(answer.horizon)}: ` : "";
  const say = (sentence) => element("p", { className: "verdict" }, when + sentence + margin);
  if (answer.target_latency) return [say(latencyVerdict(answer)), warnings];
  const outcomes = Object.entries({ ...answer.by_model, replay: answer.replay }).filter(([, o]) => o);
  const rows = outcomes.map(([key, outcome]) => [
    modelName(key) + (key === answer.model ? " (recommended)" : ""),
    number(outcome.service_rate),
    percent(outcome.loss),
    number(outcome.mean_queue, 3),
    words.wait(outcome.mean_wait),
    words.wait(outcome.p99_wait),
  ]);
  const titles = ["Model", words.rate, "Loss", words.size, "Mean wait", "p99 wait"];
  return [
    say(verdict(answer, words)),
    table(titles, rows, outcomes.map(([key]) => (key === answer.model ? "recommended" : ""))),
    warnings,
  ];
}

function describeFailure(error) {
  const cause = error instanceof Refusal ? error.message : "the daemon cannot be reached";
  return [element("p", { className: "over" }, `No answer: ${cause}.`)];
}

function question() {
  const { service_ms: time, ...given } = Object.fromEntries([...new FormData(form)].filter(([, v]) => v));
  if (time) given.service_rate = 1000 / time;
  // A mean that is typed in rescales the measured times, and keeps their shape.
  if (serviceStream || (time && !fields.service_ms.required)) given.service_stream = serviceStream ?? stream;
  return new URLSearchParams(given);
}

async function compute() {
  clearAnswer();
  const asked = turn;
  button.disabled = true;
  fill(byId("answer"), "Computing…");
  const { answer, error } = await get(`${streamPath(stream)}/capacity?${question()}`, PATIENCE_MS).then(
    (answer) => ({ answer }),
    (error) => ({ error }),
  );
  if (asked !== turn) return;
  button.disabled = false;
  fill(byId("answer"), ...(error ? describeFailure(error) : describe(answer)));
  curve.hidden = !answer?.by_servers?.length;
  if (!curve.hidden) chart.show(latencyPanel(answer));
}

form.addEventListener("input", () => (untouched = false));
asking.addEventListener("change", showQuestion);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  compute();
});
