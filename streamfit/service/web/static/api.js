// Talking to the daemon. Paths are relative, so that the page works behind a path prefix.

const TOKEN_KEY = "streamfit-token";
const PATIENCE_MS = 10_000;
const REST_PER_REQUEST = 10;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Fires "answer" after every poll, whose detail is the error, or null. */
export const connection = new EventTarget();

let clockOffset = 0;
export const daemonTime = () => Date.now() + clockOffset;

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;
export const setToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);

export function streamPath(name) {
  // As they stand, "." and ".." would be taken for steps in the path. No name holds a space.
  return `api/v1/streams/${encodeURIComponent(/^\.\.?$/.test(name) ? `${name} ` : name)}`;
}

export const get = (path, patience) => ask("GET", path, sessionStorage.getItem(TOKEN_KEY), patience);

export async function ask(method, path, token, patience = PATIENCE_MS) {
  const headers = {};
  if (token) {
    const bytes = new TextEncoder().encode(token);
    headers.Authorization = `Bearer ${String.fromCharCode(...bytes)}`;
  }
  const signal = AbortSignal.timeout(patience);
  const response = await fetch(path, { method, headers, signal, cache: "no-store" });
  clockOffset = Date.parse(response.headers.get("Date")) - Date.now() || 0;
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.message ?? `HTTP status ${response.status}`);
}

/** Loads and shows, again and again. It rests for longer when the daemon is slow to answer. */
export class Poller {
  #turn = 0;

  constructor(everyMs, load, show) {
    Object.assign(this, { everyMs, load, show });
  }

  stop() {
    this.#turn++;
  }

  /** Loads at once. An answer to an earlier request is dropped. */
  async start() {
    const turn = ++this.#turn;
    for (let first = true; turn === this.#turn; first = false) {
      const started = performance.now();
      const visible = first || !document.hidden;
      if (visible) await this.#poll(turn).catch(reportError);
      const rest = Math.min(REST_PER_REQUEST * (performance.now() - started), PATIENCE_MS);
      await new Promise((resolve) => setTimeout(resolve, Math.max(this.everyMs, rest)));
    }
  }

  async #poll(turn) {
    const { answer, error } = await this.load().then(
      (answer) => ({ answer, error: null }),
      (error) => ({ error }),
    );
    if (turn !== this.#turn) return;
    connection.dispatchEvent(new CustomEvent("answer", { detail: error }));
    if (!error) this.show(answer);
  }
}
