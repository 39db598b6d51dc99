// A room, which its invitation opens to anyone.

import { ApiError, api, messageOf } from "../api.js";
import { Participant } from "../call/connection.js";
import { DeviceError, explanation, lost, openWebcam, unavailable } from "../call/devices.js";
import { LinkPanel } from "../call/link-panel.js";
import { CallView } from "../call/view.js";
import { h, setText } from "../dom.js";
import { capitalised, clockTime } from "../format.js";
import { sleep, within } from "../lifetime.js";
import { link } from "../links.js";
import { emptyState, field, toggle } from "../parts/controls.js";

/** @import {Call, Message, Report} from "../call/connection.js" */

const RETRY_MS = 2000;
const MOST_RETRIES = 15; // long enough for the service to restart, or to give up on our own last connection
const STATES = {
  preparing: "Preparing the codec. The first call after an install waits about a minute for it.",
  echo: "Nobody else is here, so this is your own echo.",
  call: "You are both here.",
};

/** @param {import("../page.js").Visit} visit */
export async function show({ root, params: { invitation }, session, signal }) {
  const path = `calls/${encodeURIComponent(invitation)}`;
  /** @type {Call} */
  const call = await api(path, { signal });
  const status = h("p", { class: "muted", role: "status" });
  const tools = h("div", { class: "tools call-tools" });
  const body = h("div");
  root.append(
    h("div", { class: "call" }, h("div", { class: "heading" }, h("div", {}, h("h1", {}, "Call"), status), tools), body),
  );
  const withdraw = () => api(path, { method: "DELETE" }).then(() => location.assign(link("call")));
  const always = session?.role === "admin" ? [button("End for everyone", withdraw)] : [];

  let trouble = /** @type {unknown} */ (unavailable());
  while (!signal.aborted) {
    setText(status, `The invitation lasts until ${clockTime(call.expires)}.`);
    tools.replaceChildren(...always);
    const height = await lobby(body, call, trouble);
    const stay = within(signal);
    const leave = button("Leave", () => stay.abort());
    tools.replaceChildren(copyButton(call), leave, ...always);
    trouble = await attend(body, status, call, height, stay.signal).catch((error) => !stay.signal.aborted && error);
    stay.abort();
  }
}

/**
 * Resolves with the picture's height when the person joins. Their click is also what lets sound play.
 * @param {HTMLElement} body
 * @param {Call} call
 * @param {unknown} trouble
 * @returns {Promise<number>}
 */
function lobby(body, call, trouble) {
  const sizes = [240, 360, 480].map((height) => h("option", { value: height }, `${(height * 4) / 3} × ${height}`));
  const size = h("select", {}, ...sizes);
  const join = h("button", { type: "button", class: "button primary" }, "Join the call");
  const address = h("input", { readonly: true, value: addressOf(call), onfocus: (event) => event.target.select() });
  const isLocal = /^(localhost|127\..*|\[::1\])$/.test(new URL(addressOf(call)).hostname);
  const title = trouble instanceof DeviceError ? trouble.title : "You are not in the call";
  body.replaceChildren(
    h(
      "div",
      { class: "lobby card stack" },
      trouble
        ? explanation(title, capitalised(messageOf(trouble)))
        : emptyState("call", "A call on a thin link", "Alone, you get your own echo. Nothing is recorded."),
      ...(unavailable() ? [] : [field("Your picture's size", size), join]),
      h("div", { class: "with-button" }, field("Invitation link", address), copyButton(call)),
      isLocal && h("p", { class: "muted" }, "This address works only on this machine. Others need one with HTTPS."),
    ),
  );
  return new Promise((resolve) => {
    join.onclick = () => {
      join.disabled = true;
      resolve(Number(size.value));
    };
  });
}

/**
 * Takes part until abort, or throws why it cannot.
 * @param {HTMLElement} body
 * @param {HTMLElement} status
 * @param {Call} call
 * @param {number} height
 * @param {AbortSignal} signal
 */
async function attend(body, status, call, height, signal) {
  setText(status, "Waiting for your camera…");
  const webcam = await openWebcam(height, true, signal);
  const choices = { smooth: true, muted: false };
  /** @type {Participant | undefined} */
  let participant;
  const view = new CallView(webcam, switches(webcam, choices));
  const panel = new LinkPanel(call.presets, (command) => participant?.send(command));
  body.replaceChildren(h("div", { class: "lab" }, view.element, panel.element, view.charts));

  let [farewell, retriesLeft] = ["", 0];
  const told = (/** @type {Message} */ message) => {
    if (message.ended) farewell = message.ended;
    if (message.problem) setText(panel.problem, capitalised(message.problem));
    if (!message.state) return;
    participant?.send(choices); // which also tells the service that this page is still there
    setText(status, STATES[message.state]);
    for (const part of [view, panel]) part.update(/** @type {Report} */ (message));
    retriesLeft = MOST_RETRIES;
  };
  setText(status, "Connecting…");
  while (!signal.aborted) {
    const turn = within(signal);
    participant = new Participant(call, webcam, told, turn.signal);
    view.play(participant);
    const error = await Promise.race([participant.stay(), lost(webcam)]).catch((error) => error);
    turn.abort();
    const passing = !error || (error instanceof ApiError && [0, 409, 503].includes(error.status));
    if (farewell || !passing || retriesLeft-- <= 0) throw error ?? new Error(farewell || "The connection was lost.");
    setText(status, "Connecting again…");
    await sleep(RETRY_MS, signal);
  }
}

/**
 * @param {MediaStream} webcam
 * @param {{smooth: boolean, muted: boolean}} choices
 */
function switches(webcam, choices) {
  const [microphone] = webcam.getAudioTracks();
  const speak = (/** @type {boolean} */ on) => {
    [microphone.enabled, choices.muted] = [on, !on];
  };
  const smooth = (/** @type {boolean} */ on) => {
    choices.smooth = on;
  };
  return [
    toggle("Interpolation", true, smooth, "Paces the frames that arrive, and fills in those that were skipped"),
    microphone
      ? toggle("Microphone", true, speak, "Off, your sound takes none of the link")
      : h("span", { class: "muted" }, "No microphone, or it is not allowed: you send no sound."),
  ];
}

/** @param {Call} call */
function addressOf(call) {
  return call.url ?? new URL(link("call", call.invitation), document.baseURI).href;
}

/** @param {Call} call */
function copyButton(call) {
  const copy = button("Copy link", async () => {
    const copying = navigator.clipboard.writeText(addressOf(call));
    setText(copy, await copying.then(() => "Copied").catch(() => "Not copied"));
    setTimeout(() => setText(copy, "Copy link"), 2000);
  });
  copy.hidden = !navigator.clipboard;
  return copy;
}

/**
 * @param {string} label
 * @param {() => unknown} onclick
 */
function button(label, onclick) {
  return h("button", { type: "button", class: "button", onclick }, label);
}
