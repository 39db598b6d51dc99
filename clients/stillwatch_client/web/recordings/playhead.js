// A position in a camera's recordings, and the picture there: video while it plays, and the exact frame at rest.

import { messageOf } from "../api.js";
import { h } from "../dom.js";
import { every, onAbort, sleep, within } from "../lifetime.js";
import { playableCodecs } from "../player/fragments.js";
import { discard, liveVideo } from "../player/video.js";
import { HOUR, now, SECOND } from "../times.js";
import { fetchMovie, fetchStill, fetchTimeline } from "./archive.js";
import { playThrough } from "./stream.js";

/** @import {Coding, Span, Still} from "./archive.js" */

const REST_MS = 400;
const SHOWN_FPS = 30;
const UNINDEXED = 8 * SECOND; // the newest video takes a few seconds to become playable

/** Sends "change" whenever a public field has changed. */
export class Playhead extends EventTarget {
  /** @type {"loading" | "still" | "playing" | "nothing" | "failed"} */
  state = "loading";
  /** Whether it plays, or is about to. */
  running = false;
  time = 0;
  /** Playing stops here. */
  end = Infinity;
  /** @type {Coding | null} */
  coding = null;
  problem = "";
  hasSound = false;
  #muted = true;
  #speed = 1;
  #image = h("img", { alt: "", hidden: true });
  element = h("div", { class: "videos", role: "img" }, this.#image);
  /** @type {{time: number, step: number}[]} */
  #wanted = [];
  #fetching = false;
  #activity;
  #camera;
  #signal;

  /**
   * @param {string} camera
   * @param {AbortSignal} signal
   */
  constructor(camera, signal) {
    super();
    this.element.ariaLabel = `Recording from ${camera}`;
    this.#camera = camera;
    this.#signal = signal;
    this.#activity = within(signal);
    onAbort(signal, () => {
      this.#clearVideos();
      URL.revokeObjectURL(this.#image.src);
    });
  }

  get muted() {
    return this.#muted;
  }

  set muted(muted) {
    this.#muted = muted;
    for (const video of this.element.querySelectorAll("video")) video.muted = muted;
  }

  /** @param {number} speed */
  set speed(speed) {
    this.#speed = speed;
    if (this.running) this.play();
  }

  /**
   * Stops, and shows the frame at that time. Of many in quick succession only the latest is fetched.
   * @param {number} time
   */
  seek(time) {
    this.time = Math.round(time);
    this.#wanted = [];
    this.step(0);
  }

  /** @param {number} step 1 for the next frame, -1 for the one before */
  step(step) {
    this.#restart(false);
    if (this.#wanted.length < 5) this.#wanted.push({ time: this.time, step }); // a held key must not run on
    if (!this.#fetching) this.#fetchWanted();
  }

  pause() {
    this.seek(this.time + 1000); // a video's clock is rounded, and may read just short of its frame
  }

  /** @param {number} from */
  async play(from = this.time) {
    this.time = Math.round(from);
    this.#wanted = [];
    const signal = this.#restart(true);
    try {
      let span = await this.#spanFrom(this.time, signal);
      for (; span; span = await this.#spanFrom(span.end + 1, signal)) await this.#playSpan(span, signal);
      if (!signal.aborted) this.seek(this.time);
    } catch (error) {
      if (signal.aborted) return;
      this.#restart(false);
      this.#fail(error);
    }
  }

  /** @param {boolean} running */
  #restart(running) {
    this.#activity.abort();
    this.#activity = within(this.#signal);
    this.running = running;
    this.#tell(running || this.state === "playing" ? "loading" : this.state);
    return this.#activity.signal;
  }

  async #fetchWanted() {
    this.#fetching = true;
    let exact = true;
    try {
      for (let wanted = this.#wanted.shift(); wanted; wanted = this.#wanted.shift()) {
        const { step } = wanted;
        const time = step ? this.time : wanted.time;
        const still = await fetchStill(this.#camera, { time, step, format: step ? "png" : "jpg" }, this.#signal);
        if (this.running || (step && !still)) continue;
        if (still && this.time === time) this.time = still.time;
        exact = step !== 0 || !still;
        await this.#show(still);
      }
      if (!exact) this.#sharpen(this.#activity.signal);
    } catch (error) {
      if (!this.running) this.#fail(error);
    }
    this.#fetching = false;
  }

  /**
   * Scrubbing uses JPEG. What stays on screen has to be the recording itself, for its error bound to hold.
   * @param {AbortSignal} signal
   */
  async #sharpen(signal) {
    await sleep(REST_MS, signal);
    try {
      await this.#show(await fetchStill(this.#camera, { time: this.time, step: 0, format: "png" }, signal));
    } catch (error) {
      if (!signal.aborted) this.#fail(error);
    }
  }

  /** @param {Still | null} still */
  async #show(still) {
    if (still) {
      URL.revokeObjectURL(this.#image.src);
      this.#image.src = URL.createObjectURL(still.image);
      await this.#image.decode().catch(() => {}); // it rejects when a newer picture has taken its place
    }
    if (this.running) return;
    this.#image.hidden = !still;
    this.coding = still?.coding ?? null;
    this.#clearVideos();
    this.#tell(still ? "still" : "nothing");
  }

  /**
   * The next unbroken range, cut to begin at a frame, since the video's clock counts from there.
   * @param {number} time
   * @param {AbortSignal} signal
   * @returns {Promise<Span | null>}
   */
  async #spanFrom(time, signal) {
    for (let from = time; from <= this.end; ) {
      const { spans, later } = await fetchTimeline(this.#camera, { start: from, end: from + HOUR }, signal);
      const [span] = spans;
      if (span) {
        const inside = span.start < from;
        const still = inside ? await fetchStill(this.#camera, { time: from, step: 0, format: "jpg" }, signal) : null;
        const start = still?.time ?? Math.max(from, span.start);
        return start <= this.end ? { ...span, start, end: Math.min(span.end, this.end) } : null;
      }
      if (later) from = later;
      else if (Math.abs(now() - from) < UNINDEXED) await sleep(1000, signal);
      else break;
    }
    return null;
  }

  /**
   * @param {Span} span
   * @param {AbortSignal} signal
   */
  async #playSpan(span, signal) {
    const turn = within(signal);
    const wanted = { fps: this.#speed > 1 ? SHOWN_FPS / this.#speed : undefined, codecs: playableCodecs.join() };
    try {
      const movie = await fetchMovie(this.#camera, span, wanted, turn.signal);
      const video = liveVideo();
      video.muted = this.#muted;
      video.defaultPlaybackRate = video.playbackRate = this.#speed;
      this.hasSound = movie.codecs.includes("aac");
      this.element.append(video);
      onAbort(turn.signal, () => video.pause()); // its last picture stays until the next is ready
      every(50, turn.signal, () => {
        if (video.readyState < video.HAVE_CURRENT_DATA) return;
        video.classList.remove("pending");
        this.#clearVideos(video);
        this.#image.hidden = true;
        this.time = Math.min(movie.start + Math.round(video.currentTime * SECOND), span.end);
        this.coding = span;
        this.#tell(video.readyState > video.HAVE_CURRENT_DATA ? "playing" : "loading");
      });
      await playThrough(video, movie, (span.start - movie.start) / SECOND, turn.signal);
      this.time = span.end;
    } finally {
      turn.abort();
    }
  }

  /** @param {HTMLVideoElement} [kept] */
  #clearVideos(kept) {
    for (const video of this.element.querySelectorAll("video")) if (video !== kept) discard(video);
  }

  /** @param {unknown} error */
  #fail(error) {
    this.problem = messageOf(error);
    this.coding = null;
    this.#tell("failed");
  }

  /** @param {Playhead["state"]} state */
  #tell(state) {
    this.state = state;
    if (!this.#signal.aborted) this.dispatchEvent(new Event("change"));
  }
}
