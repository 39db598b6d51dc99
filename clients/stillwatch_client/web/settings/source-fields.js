// Where a camera's video comes from, and a trial of it.

import { apiUrl, messageOf, request } from "../api.js";
import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { onAbort, within } from "../lifetime.js";
import { field } from "../parts/controls.js";
import { button, hint, VERBATIM } from "../parts/forms.js";

const HIDDEN = "***";

export class SourceFields {
  address = h("input", { ...VERBATIM, required: true, maxlength: 2048, placeholder: "rtsp://192.0.2.10/stream1" });
  subAddress = h("input", { ...VERBATIM, maxlength: 2048, placeholder: "rtsp://192.0.2.10/stream2" });
  #sub = h(
    "div",
    { class: "stack" },
    field("Sub stream (optional)", this.subAddress),
    hint("The same camera's smaller stream. Only that is then decoded, which takes far less processor time."),
  );
  user = h("input", { ...VERBATIM, maxlength: 256 });
  password = h("input", { type: "password", autocomplete: "new-password", maxlength: 256 });
  #outcome = h("div", { class: "trial-outcome columns", role: "status" });
  /** The part that only makes sense if the service can reach the camera. */
  trial = h(
    "div",
    { class: "trial" },
    button("Test connection", () => this.test()),
    this.#outcome,
  );
  element = h(
    "div",
    { class: "stack" },
    field("Address", this.address),
    hint("An RTSP or HTTP address, a video file, a USB camera such as /dev/video0, or ", h("code", {}, "demo"), "."),
    this.#sub,
    h("div", { class: "columns" }, field("User name", this.user), field("Password", this.password)),
    this.trial,
  );
  /** @type {AbortController | undefined} */
  #attempt;
  #camera;
  #signal;

  /**
   * @param {import("../types.js").Camera | null} camera
   * @param {AbortSignal} signal
   */
  constructor(camera, signal) {
    this.#camera = camera;
    this.#signal = signal;
    showStored(this.address, camera?.source);
    showStored(this.subAddress, camera?.sub_source);
    if (camera?.source) this.user.placeholder = this.password.placeholder = "Unchanged";
    this.element.oninput = () => this.#forgetTrial();
  }

  /** An empty user name or password is left out, which keeps the one that is stored. */
  get value() {
    const [user, password] = [this.user.value || undefined, this.password.value || undefined];
    const sub_source = (!this.subAddress.disabled && this.subAddress.value.trim()) || null;
    return { source: this.address.value.trim(), sub_source, user, password };
  }

  /** @param {{source: string, sub_source: string?}} stream */
  fill({ source, sub_source }) {
    [this.address.value, this.subAddress.value] = [source, sub_source ?? ""];
    for (const input of [this.address, this.subAddress]) input.dispatchEvent(new Event("input", { bubbles: true }));
    this.address.focus();
  }

  /** @param {boolean} offered */
  offerSubStream(offered) {
    this.#sub.hidden = this.subAddress.disabled = !offered;
  }

  async test() {
    if (!this.address.reportValidity() || !this.subAddress.reportValidity()) return;
    this.#forgetTrial();
    this.#attempt = within(this.#signal);
    const { source, sub_source } = this.value;
    const trials = [this.#try(source, "", "What the camera sees", this.#attempt.signal)];
    if (sub_source) trials.push(this.#try(sub_source, "Sub stream: ", "Its sub stream", this.#attempt.signal));
    await Promise.all(trials);
  }

  /**
   * @param {string} source
   * @param {string} prefix of each message
   * @param {string} alt
   * @param {AbortSignal} signal
   */
  async #try(source, prefix, alt, signal) {
    const outcome = h("div", {}, h("p", { class: "muted" }, `${prefix}Connecting…`));
    this.#outcome.append(outcome);
    try {
      const { user, password } = this.value;
      const body = JSON.stringify({ source, user, password, camera: this.#camera?.name });
      const headers = { "Content-Type": "application/json" };
      const reply = await request(apiUrl("previews"), { method: "POST", headers, body, signal });
      const src = URL.createObjectURL(await reply.blob());
      onAbort(signal, () => URL.revokeObjectURL(src));
      outcome.replaceChildren(h("p", {}, `${prefix}Connected.`), h("img", { src, alt }));
    } catch (error) {
      outcome.replaceChildren(h("p", { class: "problem" }, prefix, capitalised(messageOf(error))));
    }
  }

  #forgetTrial() {
    this.#attempt?.abort();
    this.#outcome.replaceChildren();
  }
}

/**
 * The service knows its own redacted address, but in a changed one it would take the stars for the secret.
 * @param {HTMLInputElement} input
 * @param {string | null} [stored]
 */
function showStored(input, stored) {
  input.value = stored ?? "";
  input.addEventListener("input", () => {
    const starred = input.value.includes(HIDDEN) && stored?.includes(HIDDEN) && input.value.trim() !== stored;
    input.setCustomValidity(starred ? `Type the secret again in place of ${HIDDEN}.` : "");
  });
}
