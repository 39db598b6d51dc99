// One camera's live stream. It starts on the WebSocket, which gives a picture at once and works everywhere, and moves
// to WebRTC when that has a picture too. The socket stays open for the notes. Nothing runs while it cannot be seen.
// A camera's own packets, sound, and a stream that has stepped down for a thin link stay on the WebSocket.

import { apiUrl, cameraPath, openSocket } from "../api.js";
import { every, keepTrying, onAbort, sleep, within } from "../lifetime.js";
import { onPreference, preferences } from "../preferences.js";
import { FragmentPlayer, playableCodecs } from "./fragments.js";
import { discard, FrameCounter, liveVideo } from "./video.js";
import { playWhep } from "./whep.js";

/** @import {LiveStream} from "../types.js" */
/** @typedef {"websocket" | "webrtc"} Transport */

const ACKNOWLEDGE_MS = 250;
const ACKNOWLEDGE_AT_ONCE_BYTES = 8192; // the service times large messages, to learn what the link carries
const SILENCE_MS = 8000;
const FIRST_SILENCE_MS = 30_000; // a camera's key frame takes long on a thin link
const WEBRTC_RETRY_MS = 60_000;

export class Player {
  /** @type {Transport | null} */
  transport = null;
  /** @type {import("../types.js").Notes | null} */
  notes = null;
  /** @type {LiveStream | null} */
  stream = null;
  problem = "";
  #muted = true;
  #codecs = playableCodecs;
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

  get muted() {
    return this.#muted;
  }

  /** Sound is asked for only while it is wanted, since it costs delay. */
  set muted(muted) {
    this.#muted = muted;
    if (this.#shown && muted) this.#shown.video.muted = true;
    this.#restart();
  }

  get steppedDown() {
    return this.stream !== null && this.stream.size !== this.#size;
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
    const wishes = { ...query, codecs: this.#codecs.join(), sound: !this.#muted };
    const { socket, closed } = openSocket(cameraPath(this.#name, "live"), wishes, signal);
    let current = within(signal);
    /** @type {FragmentPlayer | null} */
    let fragments = null;
    /** @param {LiveStream} stream */
    const begin = (stream) => {
      if (this.transport === "webrtc") return attempt.abort();
      current.abort();
      current = within(signal);
      this.stream = stream;
      const overSocket = within(current.signal);
      if (playableCodecs.length > 0) fragments = this.#fragmentPlayer(stream, overSocket.signal, attempt);
      if (!preferences.webrtc || stream.own || stream.sound || this.steppedDown) return;
      this.#upgrade(apiUrl(cameraPath(this.#name, "whep"), query), current.signal, attempt, () => {
        overSocket.abort();
        fragments = null;
        socket.send(JSON.stringify({ video: false }));
      });
    };
    this.#read(socket, attempt, begin, (fragment) => fragments?.push(fragment));
    onAbort(signal, () => {
      this.transport = this.notes = null;
      this.#changed();
    });
    await closed;
  }

  /**
   * @param {LiveStream} stream
   * @param {AbortSignal} signal
   * @param {AbortController} attempt
   */
  #fragmentPlayer(stream, signal, attempt) {
    const video = this.#video("websocket", signal);
    video.muted = !stream.sound;
    const refused = () => {
      if (stream.own) this.#codecs = this.#codecs.filter((codec) => codec !== stream.codec);
    };
    video.addEventListener("error", refused, { signal });
    onAbort(signal, () => video.pause());
    return new FragmentPlayer(video, stream, signal, () => attempt.abort());
  }

  /**
   * Acknowledges what arrives, so that the service can tell when this viewer falls behind.
   * @param {WebSocket} socket
   * @param {AbortController} attempt
   * @param {(stream: LiveStream) => unknown} begin
   * @param {(fragment: ArrayBuffer) => unknown} play
   */
  #read(socket, attempt, begin, play) {
    let [received, acknowledged, heardAt] = [0, 0, performance.now()];
    const acknowledge = () => {
      if (received > acknowledged) socket.send(JSON.stringify({ received }));
      acknowledged = received;
    };
    socket.onmessage = ({ data }) => {
      heardAt = performance.now();
      received += 1;
      if (data.byteLength >= ACKNOWLEDGE_AT_ONCE_BYTES) acknowledge();
      if (typeof data !== "string") return play(data);
      const message = JSON.parse(data);
      if (message.stream) begin(message.stream);
      else this.notes = message;
      this.problem = playableCodecs.length > 0 || this.transport ? "" : "This browser has no H.264 decoder";
      this.#changed();
    };
    every(ACKNOWLEDGE_MS, attempt.signal, () => {
      if (performance.now() - heardAt > (received === 1 ? FIRST_SILENCE_MS : SILENCE_MS)) attempt.abort();
      else acknowledge();
    });
  }

  /**
   * Tries WebRTC, and again a while after each failure.
   * @param {URL} url
   * @param {AbortSignal} signal
   * @param {AbortController} attempt
   * @param {() => void} takeOver
   */
  async #upgrade(url, signal, attempt, takeOver) {
    while (!signal.aborted) {
      await sleep(Math.max(this.#webrtcFailedAt + WEBRTC_RETRY_MS - performance.now(), 0), signal);
      const trial = within(signal);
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
