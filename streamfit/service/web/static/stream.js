// The view of one stream.

import * as accept from "./accept.js";
import { Poller, daemonTime, get, streamPath } from "./api.js";
import * as capacity from "./capacity.js";
import { Chart } from "./chart.js";
import { byId, element, figureList, fill, labelButtons, listItems, showState, table } from "./dom.js";
import { age, count, holdsGaps, learnModelNames, level, number, quantity, span } from "./format.js";
import { parameterCards } from "./parameters.js";
import { Timeline } from "./timeline.js";

const CHARTS = [
  ["histogram", "Histogram", 240],
  ["tail", "Tail", 240],
  ["correlation", "Autocorrelation", 240],
  ["flows", "Flow length", 240],
];
const CYCLES = { 86400: "daily", 604800: "weekly" };

const card = (key) => document.querySelector(`[data-panel="${key}"]`);
const charts = CHARTS.map(([key, title, height]) => [key, new Chart(card(key), title, height)]);
const poller = new Poller(1000, load, show);
const timeline = new Timeline(() => poller.start());
let name = null;
let latest = null;

export function open(chosen) {
  name = chosen;
  byId("stream").hidden = name === null;
  if (name === null) return poller.stop();
  fill(byId("name"), name);
  showAbsence("Loading…");
  capacity.reset();
  accept.reset();
  timeline.reset();
  poller.start();
}

export function redraw() {
  for (const [, chart] of charts) chart.redraw();
  timeline.chart.redraw();
  capacity.chart.redraw();
}

async function load() {
  try {
    return await get(`${streamPath(name)}/charts?${timeline.query}`);
  } catch (error) {
    if (error.status === 404) return { absence: "There is no such stream here, or not yet." };
    if (error.status === 503) return { absence: "Waiting for the daemon. The stream shows here once it is ready." };
    if ([400, 429, 500].includes(error.status)) return { absence: `No charts: ${error.message}.` };
    throw error;
  }
}

function showAbsence(sentence) {
  latest = null;
  fill(byId("absent"), sentence);
  showState(byId("drift"), null);
  fill(byId("labels"));
  accept.offer(null);
  showPresent(false);
}

function showPresent(present) {
  byId("absent").hidden = present;
  byId("present").hidden = byId("save").hidden = !present;
}

function show(view) {
  if (view.absence) return showAbsence(view.absence);
  latest = view.document;
  learnModelNames(view.models);
  showPresent(true);
  showState(byId("drift"), view.drift);
  fill(byId("figures"), ...figureList(headline(view)));
  const labels = Object.entries(latest.labels).map((pair) => pair.join("="));
  fill(byId("labels"), ...labelButtons(labels, "List the streams with this label"));
  accept.offer(view.admin && view.drift === "drifting" ? name : null);
  timeline.show(view.panels.timeline, latest.drift, view.outage);
  showPercentiles(view);
  fill(byId("warnings"), ...listItems(latest.warnings));
  card("flows").hidden = !view.panels.flows;
  for (const [key, chart] of charts) chart.show(view.panels[key]);
  capacity.show(view);
  fill(byId("parameters"), ...parameterCards(latest, Object.keys(view.models)));
}

function headline({ document: { kind, forecast, drift, queues, updated, partition }, unit, present }) {
  const inUnit = (value) => level(value, { kind, unit });
  const event = drift?.events.at(-1);
  const servers = Object.values(queues ?? {}).map((queue) => queue.required_servers).filter(Boolean);
  return {
    [`${holdsGaps(kind) ? "Arrivals" : "Level"}, last 5 min`]: inUnit(present?.level),
    Expected: present?.low != null && `${inUnit(present.low)} to ${inUnit(present.high)}`,
    Cycle: forecast?.cycle ? (CYCLES[forecast.cycle] ?? span(forecast.cycle)) : "none so far",
    "Servers needed": servers.join(", "),
    "Last drift": event ? age(event.at && new Date(1000 * event.at), daemonTime()) : "none",
    "Last seen": age(updated, daemonTime()),
    Partition: partition,
  };
}

function showPercentiles({ document: { kind, samples, summary, drift }, unit, took }) {
  byId("spread").hidden = !summary;
  if (!summary) return;
  const moved = drift?.events.some((event) => event.aspect === "level" && event.since > samples - summary.window);
  const scaled = moved ? "; those before a change of level are scaled to the new one" : "";
  fill(byId("spread-note"), `Of the latest samples${scaled}`);
  const shares = Object.keys(summary.quantiles);
  const row = (title, { quantiles, mean, scv, window }, unit) => [
    title,
    ...[...shares.map((share) => quantiles[share]), mean].map((value) => quantity(value, unit)),
    number(scv, 3),
    count(window),
  ];
  const titles = ["", ...shares.map((share) => `p${number(100 * share)}`), "Mean", "Variance / mean²", "Samples"];
  const own = row(holdsGaps(kind) ? "Gap" : kind === "rate" ? "Value" : "Duration", summary, unit);
  fill(byId("percentiles"), table(titles, took ? [row("Service time", took, "s"), own] : [own]));
}

byId("save").addEventListener("click", () => {
  const file = new Blob([JSON.stringify(latest, null, 2)], { type: "application/json" });
  const href = URL.createObjectURL(file);
  element("a", { href, download: `${name}.json` }).click();
  URL.revokeObjectURL(href);
});
