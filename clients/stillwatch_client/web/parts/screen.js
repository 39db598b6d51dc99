// A camera's picture with its motion overlay, or the reason why there is none.

import { h, setText, svg } from "../dom.js";
import { capitalised, clockTime } from "../format.js";
import { icon } from "../icons.js";
import { Player } from "../player/player.js";
import { onPreference, preferences } from "../preferences.js";

/** @import {Box, Camera} from "../types.js" */

const TRANSPORTS = { webrtc: "WebRTC", websocket: "WebSocket" };
const HEADLINES = {
  offline: "Offline",
  starting: "Starting…",
  failed: "Cannot play",
  connecting: "Connecting…",
  live: "",
};

export class CameraScreen {
  #boxes = svg("svg", { class: "overlay", "aria-hidden": "true" });
  #headline = h("strong");
  #reason = h("span");
  #transport = h("span", { class: "chip transport" });
  #size = [16, 9];
  /** @type {Camera | null} */
  #camera = null;

  /**
   * @param {string} name
   * @param {"small" | "large"} size
   * @param {AbortSignal} signal
   */
  constructor(name, size, signal) {
    const videos = h("div", { class: "videos", role: "img", "aria-label": `Live picture from ${name}` });
    this.element = h(
      "div",
      { class: "screen", "data-state": "connecting" },
      videos,
      this.#boxes,
      h("div", { class: "notice" }, icon("offline"), this.#headline, this.#reason),
      h("span", { class: "chip moving" }, icon("motion"), "Motion"),
      this.#transport,
    );
    this.player = new Player(videos, name, size, signal, () => this.#draw());
    onPreference("overlay", signal, () => this.#draw());
  }

  /** @param {Camera} camera */
  update(camera) {
    this.#camera = camera;
    if (camera.width && camera.height) this.#size = [camera.width, camera.height];
    this.#boxes.setAttribute("viewBox", `0 0 ${this.#size.join(" ")}`);
    this.player.online = camera.online;
    this.#draw();
  }

  /** The transport in use, and why if it is not the one that was asked for. */
  get transport() {
    const { transport, fellBack, steppedDown, stream } = this.player;
    const why =
      (steppedDown && "smaller, for a slow link") ||
      (stream?.own && "the camera's own video") ||
      (fellBack && "WebRTC did not get through");
    return transport ? TRANSPORTS[transport] + (why ? ` (${why})` : "") : "";
  }

  #draw() {
    const { transport, problem, notes } = this.player;
    const absent = this.#camera?.online === false ? absence(this.#camera) : null;
    const state = absent?.state ?? (problem ? "failed" : transport ? "live" : "connecting");
    this.element.dataset.state = state;
    setText(this.#headline, HEADLINES[state]);
    setText(this.#reason, absent?.reason ?? problem);
    setText(this.#transport, transport ? (this.player.steppedDown ? "Slow link" : TRANSPORTS[transport]) : "");
    this.#transport.title = this.transport;
    const boxes = state === "live" && preferences.overlay ? (notes?.boxes ?? []) : [];
    this.element.classList.toggle("in-motion", boxes.length > 0);
    this.#boxes.replaceChildren(...boxes.map((box) => this.#rectangle(box)));
  }

  /** @param {Box} box */
  #rectangle([left, top, width, height]) {
    const [across, down] = this.#size;
    return svg("rect", {
      x: left * across,
      y: top * down,
      width: width * across,
      height: height * down,
      rx: down / 120,
    });
  }
}

/**
 * Why a camera is not online.
 * @param {Camera} camera
 * @returns {{state: "offline" | "starting", reason: string}}
 */
function absence({ problem, last_seen, source }) {
  if (problem) return { state: "offline", reason: capitalised(problem) };
  if (last_seen) return { state: "offline", reason: `Last seen ${clockTime(last_seen)}` };
  // Neither a remote worker's start nor, for a viewer, a source's problem is known here.
  if (!source) return { state: "offline", reason: "No picture has come yet" };
  return { state: "starting", reason: "The first start after installing compiles the codec, for a minute or more" };
}
