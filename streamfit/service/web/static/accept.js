// Taking a drifting stream's present as normal, where the daemon allows that.

import { Refusal, ask, streamPath } from "./api.js";
import { byId, fill } from "./dom.js";

const form = byId("confirm");
const { token } = form.elements;
let stream = null;

/** Shows the button for this stream, or hides it for null. */
export function offer(name) {
  stream = name;
  byId("accept").hidden = name === null;
  if (name === null) reset();
}

export const reset = () => form.reset();

byId("accept").addEventListener("click", () => {
  fill(byId("confirm-note"), "The present becomes this stream's normal, and its alert resolves.");
  [form.hidden, token.hidden] = [false, true];
});
form.addEventListener("reset", () => (form.hidden = true));
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    await ask("POST", `${streamPath(stream)}/accept`, token.value.trim());
    reset();
  } catch (error) {
    const cause = error instanceof Refusal ? error.message : "the daemon cannot be reached";
    const locked = error.status === 401;
    fill(byId("confirm-note"), locked ? "This needs the admin token." : `Not accepted: ${cause}.`);
    token.hidden = !locked;
    token.select();
  }
});
