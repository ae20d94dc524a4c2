// The capacity form, and the queues that the stream's configuration names.

import { Refusal, get, streamPath } from "./api.js";
import { byId, element, fill, listItems, table } from "./dom.js";
import { modelName, number, percent, seconds } from "./format.js";

const PATIENCE_MS = 120_000;
const SUGGESTED_LOAD = 0.7;
const SUGGESTED_PLACES = 50;

const WORDS = {
  arrivals: {
    note: "What a queue fed by this stream loses. With a target: the rate that each server needs.",
    rate: "Service rate",
    rateUnit: "per s",
    setting: (rate) => `${rate} a second per server`,
    bufferUnit: "places",
    size: "Mean in system",
    wait: seconds,
  },
  fluid: {
    note: "What a link carrying this stream loses. With a target: the capacity that it needs.",
    rate: "Capacity",
    rateUnit: "stream's unit",
    setting: (rate) => `a capacity of ${rate}`,
    bufferUnit: "unit × interval",
    size: "Mean backlog",
    wait: (value) => (value == null ? number(value) : `${number(value, 3)} intervals`),
  },
};

const form = document.querySelector("#capacity form");
const button = form.querySelector("button");
const wordsFor = (kind) => (kind === "rate" ? WORDS.fluid : WORDS.arrivals);
let stream = null;
let turn = 0;

export function reset() {
  stream = null;
  turn++;
  form.reset();
  button.disabled = false;
  fill(byId("answer"));
}

export function show({ document, queues }) {
  // Durations are service times, with no arrivals to queue.
  byId("capacity").hidden = document.kind === "duration" || !document.summary;
  if (!byId("capacity").hidden && stream === null) prepare(document, queues[0]);
  const standing = Object.entries(document.queues ?? {});
  fill(byId("queues"), standing.length ? queueTable(standing, wordsFor(document.kind)) : null);
}

function prepare({ stream: name, kind, summary: { mean } }, queue) {
  const words = wordsFor(kind);
  const fluid = words === WORDS.fluid;
  stream = name;
  fill(byId("capacity-note"), words.note);
  fill(byId("rate-label"), `${words.rate} (${words.rateUnit})`);
  fill(byId("buffer-label"), `Buffer (${words.bufferUnit})`);
  byId("servers").hidden = fluid;
  const round = (value) => (value > 0 && value < Infinity ? Number(value.toPrecision(2)) : "");
  const { service_rate: rate, buffer, servers } = form.elements;
  rate.value = queue?.service_rate ?? round((fluid ? mean : 1 / mean) / SUGGESTED_LOAD);
  buffer.value = queue?.buffer ?? (fluid ? round(mean) : SUGGESTED_PLACES);
  servers.value = queue?.servers ?? 1;
}

function queueTable(queues, words) {
  const titles = ["Configured queue", "Load", "Predicted loss", "Target", words.size, "Model"];
  const rows = queues.map(([name, queue]) => [
    name,
    ...[queue.load, queue.loss, queue.target_loss].map(percent),
    number(queue.mean_queue, 3),
    modelName(queue.model),
  ]);
  return table(titles, rows, queues.map(([, q]) => (q.loss > q.target_loss ? "over" : "")));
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
    element("p", { className: "verdict" }, verdict(answer, words)),
    table(titles, rows, outcomes.map(([key]) => (key === answer.model ? "recommended" : ""))),
    element("ul", { className: "warnings" }, ...listItems(answer.warnings)),
  ];
}

function describeFailure(error) {
  const cause = error instanceof Refusal ? error.message : "the daemon cannot be reached";
  return [element("p", { className: "over" }, `No answer: ${cause}.`)];
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const asked = ++turn;
  const query = new URLSearchParams([...new FormData(form)].filter(([, value]) => value));
  button.disabled = true;
  fill(byId("answer"), "Computing…");
  const request = get(`${streamPath(stream)}/capacity?${query}`, PATIENCE_MS);
  const parts = await request.then(describe, describeFailure);
  if (asked !== turn) return;
  button.disabled = false;
  fill(byId("answer"), ...parts);
});
