// A camera's recordings, as the service gives them, with times in microseconds.

import { ApiError, api, apiUrl, cameraPath, request } from "../api.js";
import { parseTime, rfc3339 } from "../times.js";

/** @typedef {{start: number, end: number}} TimeRange */
/** @typedef {Pick<import("../types.js").Camera, "mode" | "tolerance" | "moving_tolerance">} Coding */
/** @typedef {TimeRange & Coding & {width: number, height: number, track: string}} Span */
/** @typedef {{time: number, coding: Coding, image: Blob}} Still */
/** @typedef {{start: number, codecs: string[], body: ReadableStream}} Movie */

/**
 * @typedef {object} Timeline
 * @property {Span[]} spans
 * @property {(TimeRange & {reason: "spool" | "disk"})[]} gaps
 * @property {number[]} activity
 * @property {number} earlier NaN if there is none
 * @property {number} later
 * @property {"events" | "continuous"} recording
 */

/**
 * @typedef {TimeRange & {id: string, state: "waiting" | "fetching" | "done" | "gone", detail: string | null,
 *   bytes_done: number, bytes_total: number | null}} Fetch
 */

/** @param {any} part */
function timed(part) {
  return { ...part, start: parseTime(part.start), end: parseTime(part.end) };
}

/** @param {TimeRange} range */
function asQuery({ start, end }) {
  return { start: rfc3339(start), end: rfc3339(end) };
}

/**
 * @param {string} camera
 * @param {TimeRange} range
 * @param {AbortSignal} signal
 * @returns {Promise<Timeline>}
 */
export async function fetchTimeline(camera, range, signal, buckets = 1) {
  const found = await api(cameraPath(camera, "timeline"), { query: { ...asQuery(range), buckets }, signal });
  const [earlier, later] = [found.earlier, found.later].map(parseTime);
  return { ...found, spans: found.spans.map(timed), gaps: found.gaps.map(timed), earlier, later };
}

/**
 * The frame on screen at a time, or with a step of 1 or -1 the nearest after or before it. Null if there is none.
 * @param {string} camera
 * @param {{time: number, step: number, format: "jpg" | "png"}} wanted
 * @param {AbortSignal} signal
 * @returns {Promise<Still | null>}
 */
export async function fetchStill(camera, { time, step, format }, signal) {
  try {
    const reply = await request(apiUrl(cameraPath(camera, `frame.${format}`), { at: rfc3339(time), step }), { signal });
    const { headers } = reply;
    const [tolerance, moving_tolerance] = ["X-Tolerance", "X-Moving-Tolerance"].map((name) =>
      headers.has(name) ? Number(headers.get(name)) : null,
    );
    const coding = { mode: headers.get("X-Mode"), tolerance, moving_tolerance };
    return { time: parseTime(headers.get("X-Frame-Time")), coding, image: await reply.blob() };
  } catch (error) {
    if (error instanceof ApiError && error.status === 404) return null;
    throw error;
  }
}

/**
 * @param {string} camera
 * @param {TimeRange} range
 * @param {"mp4" | "stw"} format
 * @param {boolean} [copy] the camera's own picture and sound
 */
export function exportUrl(camera, range, format, copy) {
  return apiUrl(cameraPath(camera, `export.${format}`), { ...asQuery(range), copy });
}

/**
 * @param {string} camera
 * @param {TimeRange} range
 * @param {{fps?: number, codecs: string}} wanted
 * @param {AbortSignal} signal
 * @returns {Promise<Movie>}
 */
export async function fetchMovie(camera, range, wanted, signal) {
  const url = apiUrl(cameraPath(camera, "play.mp4"), { ...asQuery(range), ...wanted });
  const { headers, body } = await request(url, { signal });
  const codecs = (headers.get("X-Codecs") ?? "").split(",");
  return { start: parseTime(headers.get("X-Start")), codecs, body: /** @type {ReadableStream} */ (body) };
}

/**
 * What the camera's worker keeps, and the fetches of it.
 * @param {string} camera
 * @param {AbortSignal} signal
 * @returns {Promise<{held: TimeRange[], items: Fetch[]}>}
 */
export async function fetchOriginals(camera, signal) {
  const { held, items } = await api(cameraPath(camera, "originals"), { signal });
  return { held: held.map(timed), items: items.map(timed) };
}

/**
 * @param {string} camera
 * @param {TimeRange} range
 */
export function askForOriginal(camera, range) {
  return api(cameraPath(camera, "originals"), { method: "POST", body: asQuery(range) });
}

/**
 * How much of `range` the spans cover, or NaN if they do not touch it.
 * @param {TimeRange[]} spans
 * @param {TimeRange} range
 */
export function covered(spans, { start, end }) {
  const shares = spans.map((span) => Math.min(span.end, end) - Math.max(span.start, start)).filter((us) => us >= 0);
  return shares.length ? shares.reduce((sum, us) => sum + us) : Number.NaN;
}
