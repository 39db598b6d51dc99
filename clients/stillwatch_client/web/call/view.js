// What a call shows: the original beside the result, the way that they came, and the charts.

import { h, setText } from "../dom.js";
import { FrameCounter, keepPlaying, liveVideo } from "../player/video.js";
import { Chart } from "./chart.js";

/** @import {Report, Participant} from "./connection.js" */

/** A video element that shows at once. */
export function shownVideo(/** @type {string} */ className) {
  const video = liveVideo();
  video.className = className;
  video.autoplay = true;
  return video;
}

export class CallView {
  #original = shownVideo("original");
  #result = shownVideo("result");
  #counter = new FrameCounter(this.#result);
  #sender = h("li", {}, "Your webcam");
  #rate = new Chart("Rate", "kbit/s", ["On the link", "Sound", "Bandwidth"]);
  #frames = new Chart("Frame rate", "fps", ["Displayed", "Received"]);
  #delay = new Chart("Delay", "ms", ["Modelled leg", "Link alone"]);
  #quality = new Chart("PSNR", "dB", ["Result against original"]);
  charts = h(
    "div",
    { class: "charts" },
    ...[this.#rate, this.#frames, this.#delay, this.#quality].map((chart) => chart.element),
  );

  /**
   * @param {MediaStream} webcam
   * @param {HTMLElement[]} switches
   */
  constructor(webcam, switches) {
    const self = shownVideo("self");
    self.srcObject = webcam;
    self.setAttribute("aria-label", "Your own webcam");
    this.#result.muted = false;
    this.element = h(
      "section",
      { class: "call-view card" },
      h(
        "div",
        { class: "pictures" },
        picture("Result", "through the modelled link", this.#result),
        picture("Original", "as it reached the service", this.#original, self),
      ),
      h("div", { class: "tools" }, ...switches),
      h(
        "ol",
        { class: "route", "aria-label": "The way of the result" },
        this.#sender,
        leg("Real", "WebRTC to the service"),
        leg("Modelled", "lean codec, thin link and playout, inside the service"),
        leg("Real", "WebRTC from the service"),
        h("li", {}, "Your screen"),
      ),
    );
  }

  /** @param {Participant} participant */
  play(participant) {
    this.#result.srcObject = participant.result;
    this.#original.srcObject = participant.original;
  }

  /** @param {Report} report */
  update({ state, figures, link }) {
    for (const video of [this.#result, this.#original]) keepPlaying(video);
    setText(this.#sender, state === "call" ? "Their webcam" : "Your webcam");
    if (!figures) return;
    const counts = "requestVideoFrameCallback" in this.#result;
    this.#rate.add([figures.kbps, figures.sound_kbps, link.bandwidth_bps / 1000]);
    this.#frames.add([counts ? this.#counter.fps : figures.shown_fps, figures.received_fps]);
    this.#delay.add([figures.delay_ms, link.delay_s * 1000]);
    this.#quality.add([figures.psnr]);
  }
}

/**
 * @param {string} title
 * @param {string} note
 * @param {HTMLVideoElement[]} videos
 */
function picture(title, note, ...videos) {
  const caption = h("figcaption", {}, h("strong", {}, title), h("span", { class: "muted" }, ` ${note}`));
  return h("figure", {}, h("div", { class: "frame" }, ...videos), caption);
}

/**
 * @param {"Real" | "Modelled"} kind
 * @param {string} text
 */
function leg(kind, text) {
  return h("li", { class: `leg ${kind.toLowerCase()}` }, h("strong", {}, kind), ` ${text}`);
}
