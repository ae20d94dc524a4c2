// The view of one stream.

import { Poller, daemonTime, get, streamPath } from "./api.js";
import * as capacity from "./capacity.js";
import { Chart } from "./chart.js";
import { byId, element, fill, listItems, showState } from "./dom.js";
import { age, compact, count, number, pace, quantity } from "./format.js";
import { parameterCards } from "./parameters.js";

const CHARTS = [
  ["timeline", "Timeline", 190],
  ["histogram", "Histogram", 240],
  ["tail", "Tail", 240],
  ["correlation", "Autocorrelation", 240],
  ["flows", "Flow length", 240],
];

const card = (key) => document.querySelector(`[data-panel="${key}"]`);
const charts = CHARTS.map(([key, title, height]) => [key, new Chart(card(key), title, height)]);
const poller = new Poller(1000, load, show);
let name = null;
let latest = null;

export function open(chosen) {
  name = chosen;
  byId("stream").hidden = name === null;
  if (name === null) return poller.stop();
  fill(byId("name"), name);
  showAbsence("Loading…");
  capacity.reset();
  poller.start();
}

export function redraw() {
  for (const [, chart] of charts) chart.redraw();
}

async function load() {
  try {
    return await get(`${streamPath(name)}/charts`);
  } catch (error) {
    if (error.status === 404) return { absence: "There is no such stream here, or not yet." };
    if ([400, 429, 500].includes(error.status)) return { absence: `No charts: ${error.message}.` };
    throw error;
  }
}

function showAbsence(sentence) {
  latest = null;
  fill(byId("absent"), sentence);
  showState(byId("drift"), null);
  showPresent(false);
}

function showPresent(present) {
  byId("absent").hidden = present;
  byId("present").hidden = byId("save").hidden = !present;
}

function show(view) {
  if (view.absence) return showAbsence(view.absence);
  latest = view.document;
  showPresent(true);
  showState(byId("drift"), view.drift);
  fill(byId("figures"), ...figures(view));
  fill(byId("warnings"), ...listItems(latest.warnings));
  fill(byId("events"), ...listItems(view.events.toReversed()));
  card("flows").hidden = !view.panels.flows;
  for (const [key, chart] of charts) chart.show(view.panels[key]);
  capacity.show(view);
  fill(byId("parameters"), ...parameterCards(latest, view.models));
}

function figures({ document: { kind, samples, summary, updated, partition }, rate, last_event }) {
  const entries = {
    Kind: kind,
    Samples: samples < 1e9 ? count(samples) : compact(samples, 4),
    "Samples/s": pace(rate),
    [kind === "time" ? "Mean gap" : "Mean"]: quantity(summary?.mean, kind),
    SCV: number(summary?.scv, 3),
    "Last drift": last_event ? age(last_event, daemonTime()) : "none",
    "Last seen": age(updated, daemonTime()),
    ...(partition && { Partition: partition }),
  };
  return Object.entries(entries).map(([title, value]) =>
    element("div", {}, element("dt", {}, title), element("dd", {}, value)),
  );
}

byId("save").addEventListener("click", () => {
  const file = new Blob([JSON.stringify(latest, null, 2)], { type: "application/json" });
  const href = URL.createObjectURL(file);
  element("a", { href, download: `${name}.json` }).click();
  URL.revokeObjectURL(href);
});
