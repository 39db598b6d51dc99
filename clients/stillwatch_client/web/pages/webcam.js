// Sends this browser's webcam to the service as an ordinary camera.

import { ApiError, api, cameraPath, messageOf } from "../api.js";
import { connect, ended, openPeer } from "../call/connection.js";
import { DeviceError, explanation, lost, openWebcam, unavailable } from "../call/devices.js";
import { shownVideo } from "../call/view.js";
import { h, setText } from "../dom.js";
import { capitalised } from "../format.js";
import { sleep, within } from "../lifetime.js";
import { link } from "../links.js";
import { field } from "../parts/controls.js";

const HEIGHT = 480;
const RETRY_MS = 2000;

/** @param {import("../page.js").Visit} visit */
export function show({ root, signal }) {
  const rule = { pattern: "[A-Za-z0-9][A-Za-z0-9_\\-]*", maxlength: 64, title: "Letters, digits, - and _" };
  const name = h("input", { value: "webcam", required: true, autocapitalize: "none", ...rule });
  const action = h("button", { class: "button primary" }, "Start");
  const view = h("div", { class: "stack" });
  const form = h("form", { class: "lobby card stack" }, view, field("The camera's name", name), action);
  const summary = h("p", { class: "muted" }, "An ordinary camera, for as long as this page stays open");
  root.append(h("div", { class: "heading" }, h("div", {}, h("h1", {}, "This browser's webcam"), summary)), form);

  const explain = (/** @type {unknown} */ error) => {
    const title = error instanceof DeviceError ? error.title : "The webcam is not being sent";
    view.replaceChildren(...(error ? [explanation(title, capitalised(messageOf(error)))] : []));
  };
  explain(unavailable());
  action.disabled = Boolean(unavailable());

  /** @type {AbortController | null} */
  let sending = null;
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (sending) return sending.abort();
    const turn = within(signal);
    [sending, name.disabled, action.textContent] = [turn, true, "Stop"];
    explain(await send(view, name.value, turn.signal).catch((error) => !turn.signal.aborted && error));
    turn.abort();
    [sending, name.disabled, action.textContent] = [null, false, "Start"];
  };
}

/**
 * Until abort. Once it has begun, it waits out an outage of the service.
 * @param {HTMLElement} view
 * @param {string} name
 * @param {AbortSignal} signal
 */
async function send(view, name, signal) {
  const webcam = await openWebcam(HEIGHT, false, signal);
  const [preview, status] = [shownVideo("preview"), h("p", { role: "status" }, "Connecting…")];
  preview.srcObject = webcam;
  view.replaceChildren(h("div", { class: "frame" }, preview), status);
  let began = false;

  const attempt = async (/** @type {AbortSignal} */ signal) => {
    if (began) await api(`cameras/${name}`, { signal }); // one that has been removed is not to come back
    const peer = openPeer((await api("ice-servers", { signal })).items, signal);
    peer.addTransceiver(webcam.getVideoTracks()[0], { direction: "sendonly" });
    await connect(peer, cameraPath(name, "webcam"), signal);
    began = true;
    status.replaceChildren(
      "Sending. ",
      h("a", { href: link("cameras", name), target: "_blank" }, "Watch in a new tab"),
    );
    await ended(peer, signal);
  };
  while (!signal.aborted) {
    const turn = within(signal);
    const error = await Promise.race([attempt(turn.signal), lost(webcam)]).catch((error) => error);
    turn.abort();
    const lasting = error instanceof DeviceError || (error instanceof ApiError && error.status === 404);
    if (error && (lasting || !began)) throw error;
    setText(status, "Connecting again…");
    await sleep(RETRY_MS, signal);
  }
}
