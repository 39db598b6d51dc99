// Plays an MP4 that the service is still making. Safari cannot do that from an address alone, so all go through MSE.

import { onAbort, sleep } from "../lifetime.js";
import { mediaType, playableCodecs, Source } from "../player/fragments.js";

const AHEAD_S = 8; // of playing time: the service codes no further, so a pause wastes little

/**
 * @param {EventTarget} target
 * @param {string} name
 * @param {AbortSignal} signal
 */
function next(target, name, signal) {
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    const abandon = () => reject(signal.reason);
    const settle = () => resolve(signal.removeEventListener("abort", abandon));
    signal.addEventListener("abort", abandon, { once: true });
    target.addEventListener(name, settle, { once: true });
  });
}

/**
 * Resolves when the video has played to its end.
 * @param {HTMLVideoElement} video
 * @param {import("./archive.js").Movie} movie
 * @param {number} fromS
 * @param {AbortSignal} signal
 */
export function playThrough(video, movie, fromS, signal) {
  if (!Source || !playableCodecs.length)
    throw new Error("This browser cannot play H.264. Stepping and exporting work.");
  const source = new Source();
  const address = URL.createObjectURL(source);
  onAbort(signal, () => URL.revokeObjectURL(address));
  video.src = address;
  if (fromS > 0) video.currentTime = fromS;
  const failed = next(video, "error", signal).then(() => Promise.reject(new Error("The video could not be decoded.")));
  const played = Promise.all([next(video, "ended", signal), feed(video, source, movie, signal), video.play()]);
  return Promise.race([failed, played]);
}

/**
 * @param {HTMLVideoElement} video
 * @param {MediaSource} source
 * @param {import("./archive.js").Movie} movie
 * @param {AbortSignal} signal
 */
async function feed(video, source, movie, signal) {
  await next(source, "sourceopen", signal);
  source.duration = Infinity; // or a start after the lead-in would be past the end
  const buffer = source.addSourceBuffer(mediaType(...movie.codecs));
  const reader = movie.body.getReader();
  const aheadS = () =>
    buffer.buffered.length ? buffer.buffered.end(buffer.buffered.length - 1) - video.currentTime : 0;
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    buffer.appendBuffer(part.value);
    await next(buffer, "updateend", signal);
    while (!signal.aborted && aheadS() > AHEAD_S * video.playbackRate) await sleep(200, signal);
  }
  source.endOfStream();
}
