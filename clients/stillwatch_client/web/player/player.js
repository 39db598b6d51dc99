// One camera's live stream. It starts on the WebSocket, which gives a picture at once and works everywhere, and moves
// to WebRTC when that has a picture too. The socket stays open for the notes. Nothing runs while it cannot be seen.

import { apiUrl, cameraPath, openSocket } from "../api.js";
import { every, keepTrying, onAbort, sleep, within } from "../lifetime.js";
import { onPreference, preferences } from "../preferences.js";
import { canPlayFragments, FragmentPlayer } from "./fragments.js";
import { discard, FrameCounter, liveVideo } from "./video.js";
import { playWhep } from "./whep.js";

/** @typedef {"websocket" | "webrtc"} Transport */

const ACKNOWLEDGE_MS = 250;
const SILENCE_MS = 8000;
const WEBRTC_RETRY_MS = 60_000;

export class Player {
  /** @type {Transport | null} */
  transport = null;
  /** @type {import("../types.js").Notes | null} */
  notes = null;
  problem = "";
  /** @type {AbortController | null} */
  #playing = null;
  /** @type {{video: HTMLVideoElement, counter: FrameCounter} | null} */
  #shown = null;
  #webrtcFailedAt = -Infinity;
  #online = false;
  #inView = false;
  #container;
  #name;
  #size;
  #signal;
  #changed;

  /**
   * @param {HTMLElement} container where the video element goes
   * @param {string} name
   * @param {"small" | "large"} size
   * @param {AbortSignal} signal
   * @param {() => void} changed
   */
  constructor(container, name, size, signal, changed) {
    this.#container = container;
    this.#name = name;
    this.#size = size;
    this.#signal = signal;
    this.#changed = changed;
    const observer = new IntersectionObserver(
      (entries) => {
        this.#inView = entries.at(-1)?.isIntersecting ?? false;
        this.#startOrStop();
      },
      { rootMargin: "100%" },
    );
    observer.observe(container);
    document.addEventListener("visibilitychange", () => this.#startOrStop(), { signal });
    onPreference("smooth", signal, () => this.#restart());
    onPreference("webrtc", signal, () => this.#restart());
    onAbort(signal, () => {
      observer.disconnect();
      if (this.#shown) discard(this.#shown.video);
    });
  }

  /** @param {boolean} online */
  set online(online) {
    this.#online = online;
    this.#startOrStop();
  }

  get fellBack() {
    return this.transport === "websocket" && this.#webrtcFailedAt > -Infinity;
  }

  /** New pictures a second on this screen. The repeats that keep an idle stream open do not count. */
  get displayedFps() {
    return Math.min(this.#shown?.counter.fps ?? 0, this.notes?.made_fps ?? 0);
  }

  #startOrStop() {
    if (!(this.#online && this.#inView && !document.hidden)) {
      this.#playing?.abort();
      this.#playing = null;
    } else if (!this.#playing) {
      this.#playing = within(this.#signal);
      keepTrying(this.#playing.signal, (signal) => this.#play(within(signal)));
    }
  }

  #restart() {
    this.#playing?.abort();
    this.#playing = null;
    this.#webrtcFailedAt = -Infinity;
    this.#startOrStop();
  }

  /** @param {AbortController} attempt */
  async #play(attempt) {
    const { signal } = attempt;
    const query = { size: this.#size, smooth: preferences.smooth };
    const { socket, closed } = openSocket(cameraPath(this.#name, "live"), query, signal);
    const overSocket = within(signal);
    const fragments = canPlayFragments
      ? new FragmentPlayer(this.#video("websocket", overSocket.signal), overSocket.signal, () => attempt.abort())
      : null;
    this.#read(socket, attempt, (fragment) => overSocket.signal.aborted || fragments?.push(fragment));
    if (preferences.webrtc) {
      this.#upgrade(apiUrl(cameraPath(this.#name, "whep"), query), attempt, () => {
        overSocket.abort();
        const stopVideo = () => socket.send(JSON.stringify({ video: false }));
        if (socket.readyState === WebSocket.CONNECTING) socket.onopen = stopVideo;
        else stopVideo();
      });
    }
    onAbort(signal, () => {
      this.transport = this.notes = null;
      this.#changed();
    });
    await closed;
  }

  /**
   * Acknowledges what arrives, so that the service can tell when this viewer falls behind.
   * @param {WebSocket} socket
   * @param {AbortController} attempt
   * @param {(fragment: ArrayBuffer) => unknown} play
   */
  #read(socket, attempt, play) {
    let [received, acknowledged, heardAt] = [0, 0, performance.now()];
    socket.onmessage = ({ data }) => {
      heardAt = performance.now();
      received += 1;
      if (typeof data !== "string") return play(data);
      this.notes = JSON.parse(data);
      this.problem = canPlayFragments || this.transport ? "" : "This browser has no H.264 decoder";
      this.#changed();
    };
    every(ACKNOWLEDGE_MS, attempt.signal, () => {
      if (performance.now() - heardAt > SILENCE_MS) attempt.abort();
      else if (received > acknowledged) socket.send(JSON.stringify({ received }));
      acknowledged = received;
    });
  }

  /**
   * Tries WebRTC, and again a while after each failure.
   * @param {URL} url
   * @param {AbortController} attempt
   * @param {() => void} takeOver
   */
  async #upgrade(url, attempt, takeOver) {
    while (!attempt.signal.aborted) {
      await sleep(Math.max(this.#webrtcFailedAt + WEBRTC_RETRY_MS - performance.now(), 0), attempt.signal);
      const trial = within(attempt.signal);
      const video = this.#video("webrtc", trial.signal);
      video.addEventListener("loadeddata", takeOver, { once: true, signal: trial.signal });
      await playWhep(video, url, trial.signal).catch((error) => trial.signal.aborted || console.warn(error));
      if (trial.signal.aborted) return;
      this.#webrtcFailedAt = performance.now();
      (this.transport === "webrtc" ? attempt : trial).abort();
      this.#changed();
    }
  }

  /**
   * An element that replaces the one on show when it has its first picture, so that the screen never goes blank.
   * @param {Transport} transport
   * @param {AbortSignal} signal
   */
  #video(transport, signal) {
    const video = liveVideo();
    const show = () => {
      if (this.#shown) discard(this.#shown.video);
      this.#shown = { video, counter: new FrameCounter(video) };
      video.classList.remove("pending");
      this.transport = transport;
      this.#changed();
    };
    video.addEventListener("loadeddata", show, { once: true, signal });
    this.#container.append(video);
    onAbort(signal, () => this.#shown?.video === video || discard(video));
    return video;
  }
}
