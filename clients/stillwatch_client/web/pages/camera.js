// One camera, large, with its figures and its events.

import { apiUrl, cameraPath } from "../api.js";
import { h, setText } from "../dom.js";
import { watchCameras } from "../feeds.js";
import { bitRate, capitalised, errorBound, frameRate } from "../format.js";
import { icon } from "../icons.js";
import { link, timelineLink } from "../links.js";
import { activity } from "../parts/activity.js";
import { iconButton, iconLink, muteButton, preferenceToggle } from "../parts/controls.js";
import { CameraScreen } from "../parts/screen.js";
import { viewSwitches } from "../parts/view-switches.js";

/** @import {Camera} from "../types.js" */

/** @type {Record<string, (camera: Camera, screen: CameraScreen) => string>} */
const FIGURES = {
  Received: (camera, { player }) => frameRate(player.notes?.received_fps ?? camera.fps),
  Displayed: (_, { player }) => (player.notes?.made_fps === 0 ? "No change" : frameRate(player.displayedFps)),
  Uplink: (camera) => bitRate(camera.kbps),
  "Camera's own": (camera) => (camera.source_kbps ? bitRate(camera.source_kbps) : ""),
  Transport: (_, screen) => screen.transport,
};

/** @param {import("../page.js").Visit} visit */
export function show({ root, params: { name }, session, signal }) {
  const screen = new CameraScreen(name, "large", signal);
  const summary = h("p", { class: "muted" });
  const figures = Object.entries(FIGURES).map(([label, read]) => ({ label, read, value: h("dd", {}, "–") }));
  const list = h(
    "dl",
    { class: "figures" },
    ...figures.map(({ label, value }) => h("div", {}, h("dt", {}, label), value)),
  );
  const webrtc = preferenceToggle("webrtc", "WebRTC", "The least delay. Off, video comes over the WebSocket");
  const mute = muteButton(screen.player);
  const view = h(
    "div",
    { class: "single card" },
    screen.element,
    list,
    h("div", { class: "tools" }, mute, ...viewSwitches(), webrtc),
  );
  const buttons = tools(name, screen, session?.role === "admin");
  const body = h("div", { class: "with-activity" }, view, activity(signal, name));
  root.append(
    h(
      "div",
      { class: "heading" },
      h("a", { class: "button quiet", href: link(), "aria-label": "All cameras" }, icon("back")),
      h("div", {}, h("h1", {}, name), summary),
      buttons,
    ),
    body,
  );

  watchCameras(signal, (cameras) => {
    const camera = cameras.find((each) => each.name === name);
    buttons.hidden = body.hidden = !camera;
    setText(summary, camera ? describe(camera) : "There is no camera of this name.");
    if (!camera) return;
    screen.update(camera);
    mute.hidden = !(camera.sound_codec && camera.originals_now === "send");
    if (camera.width && camera.height) view.style.setProperty("--aspect", String(camera.width / camera.height));
    for (const { read, value } of figures) setText(value, (camera.online && read(camera, screen)) || "–");
  });
}

/**
 * @param {string} name
 * @param {CameraScreen} screen
 * @param {boolean} mayChange
 */
function tools(name, screen, mayChange) {
  const label = "Save a snapshot";
  const snapshot = { href: apiUrl(cameraPath(name, "snapshot.png")).href, download: `${name}.png` };
  return h(
    "div",
    { class: "tools" },
    h("a", { class: "button", href: timelineLink(name) }, icon("clock"), "Recordings"),
    mayChange && iconLink("area", "Zones and privacy", link("settings", "areas", name)),
    mayChange && iconLink("edit", "Change this camera", link("settings", "cameras", name)),
    h("a", { class: "button quiet", title: label, "aria-label": label, ...snapshot }, icon("download")),
    document.fullscreenEnabled && iconButton("expand", "Full screen", () => screen.element.requestFullscreen()),
  );
}

/** @param {Camera} camera */
function describe(camera) {
  const size = camera.width ? `${camera.width} × ${camera.height}` : "";
  const kept = camera.originals_now === "keep" && "originals kept at the camera";
  const facts = [size, capitalised(camera.mode ?? ""), errorBound(camera), camera.sound_codec && "with sound", kept];
  return [...facts, camera.originals_note].filter(Boolean).join(" · ");
}
