// The page's wiring: the address, the theme, the token, and the state of the connection.

import { Refusal, connection, hasToken, setToken } from "./api.js";
import { byId, fill, showState } from "./dom.js";
import * as list from "./list.js";
import * as stream from "./stream.js";

const THEME_KEY = "streamfit-theme";
const main = document.querySelector("main");
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
let lastAnswer = null;

function chosenStream() {
  const text = location.hash.match(/^#\/streams\/(.+)/)?.[1] ?? null;
  try {
    return text && decodeURIComponent(text);
  } catch {
    return text; // typed by hand, with a bare percent sign
  }
}

function navigate() {
  const name = chosenStream();
  document.title = name ? `${name} · streamfit` : "streamfit";
  main.classList.toggle("open", name !== null);
  list.select(name);
  stream.open(name);
  scrollTo(0, 0);
}

function start() {
  byId("sign-in").hidden = true;
  main.hidden = false;
  list.poller.start();
  navigate();
}

function askForToken() {
  list.poller.stop();
  stream.open(null);
  main.hidden = true;
  byId("sign-in").hidden = false;
  const note = hasToken() ? "That token was refused." : "It is kept until this tab is closed.";
  fill(byId("sign-in-note"), note);
  byId("sign-in").elements.token.select();
}

function showConnection({ detail: error }) {
  const locked = error?.status === 401;
  const down = Boolean(error) && !locked;
  showState(byId("connection"), locked ? "signed out" : down ? "disconnected" : "live");
  main.classList.toggle("stale", down);
  byId("outage").hidden = !down;
  if (locked) askForToken();
  else if (down) fill(byId("outage"), describeOutage(error));
  else lastAnswer = new Date();
}

function describeOutage(error) {
  const cause = error instanceof Refusal ? `answers: ${error.message}` : "does not answer";
  const shown = lastAnswer ? ` What you see is from ${lastAnswer.toTimeString().slice(0, 8)}.` : "";
  return `The daemon ${cause}.${shown} Trying again…`;
}

function applyTheme() {
  const choice = localStorage.getItem(THEME_KEY);
  const dark = choice ? choice === "dark" : prefersDark.matches;
  document.documentElement.classList.toggle("dark", dark);
  fill(byId("theme"), dark ? "Light" : "Dark");
  stream.redraw();
}

function switchTheme() {
  const dark = !document.documentElement.classList.contains("dark");
  if (dark === prefersDark.matches) localStorage.removeItem(THEME_KEY);
  else localStorage.setItem(THEME_KEY, dark ? "dark" : "light");
  applyTheme();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(event.target.elements.token.value.trim());
  start();
});
byId("labels").addEventListener("click", ({ target }) => {
  if (!target.value) return;
  list.filterBy(target.value);
  if (!byId("list").offsetParent) location.hash = "#/"; // on a narrow screen the list has given way
});
byId("theme").addEventListener("click", switchTheme);
prefersDark.addEventListener("change", applyTheme);
connection.addEventListener("answer", showConnection);
addEventListener("hashchange", navigate);
applyTheme();
start();
