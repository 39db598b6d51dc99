// Numbers and times as people read them, in the browser's own locale and time zone.

import { dayAt, dayName, localTime, now, PARTS } from "./times.js";

/** @import {Camera} from "./types.js" */

/** @param {number} kbps */
export function bitRate(kbps) {
  if (kbps >= 10_000) return `${(kbps / 1000).toLocaleString(undefined, { maximumFractionDigits: 1 })} Mbit/s`;
  return `${kbps.toLocaleString(undefined, { maximumFractionDigits: kbps < 10 ? 1 : 0 })} kbit/s`;
}

/** @param {number} fps */
export function frameRate(fps) {
  return `${fps.toLocaleString(undefined, { maximumFractionDigits: fps < 3 ? 1 : 0 })} fps`;
}

/**
 * The time alone for today, and with its date otherwise.
 * @param {string | number} time
 */
export function clockTime(time) {
  const moment = new Date(time).getTime() * 1000;
  if (dayAt(moment) === dayAt(now())) return localTime(moment, PARTS.seconds);
  return `${dayName(moment)}, ${localTime(moment, PARTS.minutes)}`;
}

/** @param {number} ms */
export function duration(ms) {
  const seconds = Math.max(1, Math.round(ms / 1000));
  if (seconds < 90) return `${seconds} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

/**
 * An address or a file's name at the start stays as it is.
 * @param {string} text
 */
export function capitalised(text) {
  return /^\S*[./]\S/.test(text) ? text : text.charAt(0).toUpperCase() + text.slice(1);
}

/**
 * What a mode guarantees of each sample, or "" where it guarantees nothing.
 * @param {Pick<Camera, "mode" | "tolerance" | "moving_tolerance">} coding
 */
export function errorBound({ mode, tolerance, moving_tolerance }) {
  if (mode === "original") return "as the camera sent it";
  if (mode === "lossless") return "every sample exact";
  if (mode !== "bounded" || tolerance == null) return "";
  const bound = (/** @type {number | null} */ levels) => (levels ? `within ±${levels}` : "exact");
  return `still ${bound(tolerance)}, moving ${bound(moving_tolerance)}`;
}
