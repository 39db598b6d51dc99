// Plays fragmented MP4 through Media Source Extensions, as close to its end as it can.

import { keepPlaying, onEachFrame } from "./video.js";

/** @type {Record<string, string>} */
const CODECS = { h264: "avc1.640028", hevc: "hvc1.1.6.L120.B0", aac: "mp4a.40.2" };
// Pairs of seconds behind and the speed to play at: a small lag goes unnoticed, and a large one goes soon.
const SPEEDS = [
  [0.5, 3],
  [0.25, 1.5],
  [0.15, 1.1],
];
const LOST_S = 2;
const OWN_LOST_S = 5; // a fresh start would have to decode from the camera's last key frame
const ADRIFT_S = 1;
const KEPT_S = 30; // more than the time between key frames, since a removal runs on to the next one
const MAX_WAITING = 1000; // more than a camera has between key frames

/** @type {typeof MediaSource | undefined} */
export const Source = window.MediaSource ?? /** @type {any} */ (window).ManagedMediaSource;

/** @param {string[]} codecs by the service's names */
export function mediaType(...codecs) {
  return `video/mp4; codecs="${codecs.map((name) => CODECS[name])}"`;
}

export const playableCodecs = ["h264", "hevc"].filter((name) => Source?.isTypeSupported(mediaType(name)));

export class FragmentPlayer {
  /** @type {ArrayBuffer[]} */
  #waiting = [];
  /** @type {SourceBuffer | undefined} */
  #buffer;
  #shownS = 0; // the time of the frame on screen
  #video;
  #stream;
  #lost;
  #signal;

  /**
   * @param {HTMLVideoElement} video
   * @param {import("../types.js").LiveStream} stream
   * @param {AbortSignal} signal
   * @param {() => void} lost called when only a fresh start gets back to live
   */
  constructor(video, stream, signal, lost) {
    this.#stream = stream;
    this.#video = video;
    this.#signal = signal;
    this.#lost = lost;
    const source = new /** @type {typeof MediaSource} */ (Source)();
    const open = () => {
      URL.revokeObjectURL(video.src);
      if (!Source?.isTypeSupported(stream.type)) return video.dispatchEvent(new Event("error"));
      this.#buffer = source.addSourceBuffer(stream.type);
      this.#buffer.addEventListener("updateend", () => this.#feed(), { signal });
      this.#feed();
    };
    source.addEventListener("sourceopen", open, { once: true, signal });
    video.addEventListener("error", lost, { signal });
    onEachFrame(video, (_, { mediaTime }) => {
      this.#shownS = mediaTime;
    });
    video.src = URL.createObjectURL(source);
  }

  /** @param {ArrayBuffer} fragment */
  push(fragment) {
    if (this.#waiting.push(fragment) > MAX_WAITING) this.#lost();
    this.#feed();
  }

  #feed() {
    const buffer = this.#buffer;
    if (!buffer || buffer.updating || this.#signal.aborted) return;
    try {
      const { buffered, currentTime } = this.#video;
      if (buffered.length > 0 && currentTime - buffered.start(0) > 2 * KEPT_S) {
        buffer.remove(0, currentTime - KEPT_S);
        return;
      }
      if (this.#waiting.length > 0) buffer.appendBuffer(joined(this.#waiting.splice(0)));
      // On an idle camera, Chromium can show each frame as it comes and yet hardly move its clock.
      else if (this.#shownS - currentTime > ADRIFT_S) this.#video.currentTime = this.#shownS;
      else if (buffered.length > 0) this.#catchUp(buffered.end(buffered.length - 1) - currentTime);
    } catch (error) {
      console.warn(error);
      this.#lost();
    }
  }

  /**
   * Plays faster rather than seeking, which would decode everything since the last key frame again.
   * @param {number} behindS
   */
  #catchUp(behindS) {
    const { own, margin } = this.#stream;
    if (behindS > (own ? OWN_LOST_S : LOST_S) + margin) return this.#lost();
    const rate = SPEEDS.find(([lagS]) => behindS > lagS + margin)?.[1] ?? 1;
    if (this.#video.playbackRate !== rate) this.#video.playbackRate = rate;
    keepPlaying(this.#video);
  }
}

/** @param {ArrayBuffer[]} parts */
function joined(parts) {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.byteLength, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(new Uint8Array(part), offset);
    offset += part.byteLength;
  }
  return whole;
}
