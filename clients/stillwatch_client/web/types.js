// The shapes of the service's JSON. Times are RFC 3339, and places in a picture run from 0 to 1.

/** @typedef {[left: number, top: number, width: number, height: number]} Box */

/** @typedef {[x: number, y: number]} Point */

/** @typedef {{name: string, role: string}} Session */

/**
 * @typedef {object} Camera
 * @property {string} name
 * @property {boolean} online
 * @property {number | null} width
 * @property {number | null} height
 * @property {number} fps
 * @property {number} kbps
 * @property {number | null} source_kbps
 * @property {string | null} mode
 * @property {number | null} tolerance
 * @property {number | null} moving_tolerance
 * @property {string | null} video_codec
 * @property {string | null} sound_codec
 * @property {"send" | "keep" | "off" | null} originals_now
 * @property {string | null} originals_note
 * @property {string | null} last_seen
 * @property {string | null} problem
 * @property {"worker" | "api" | "config"} origin
 * @property {string | null} source
 * @property {number | null} max_fps
 * @property {Record<string, string | number | undefined>} codec
 * @property {string | null} sub_source
 * @property {"auto" | "send" | "keep" | "off"} originals
 * @property {boolean} sound
 * @property {boolean} fetch_events
 * @property {Record<string, {mode: string | null, keep: number | null}>} retention by track; `keep` is in seconds
 * @property {number} sensitivity
 * @property {{name: string, points: Point[]}[]} zones
 * @property {Point[][]} ignored
 * @property {Point[][]} privacy
 */

/**
 * @typedef {object} CameraEvent
 * @property {string} id
 * @property {string | null} camera null for an event of the whole service
 * @property {string} kind
 * @property {string} start
 * @property {string | null} end
 * @property {Box[]} boxes
 * @property {string[]} zones
 * @property {string[]} labels
 * @property {{label: string, score: number, box: Box}[]} objects
 * @property {string | null} detail
 * @property {string | null} thumbnail
 */

/** @typedef {{days: string[], start: string, end: string}} Period */

/** @typedef {{id: string, service: string, problem: string | null, waiting: number}} Receiver */

/**
 * @typedef {object} AlertRule
 * @property {string} id
 * @property {string} name
 * @property {boolean} enabled
 * @property {string[]} cameras
 * @property {string[]} labels
 * @property {string[]} kinds
 * @property {string[]} zones
 * @property {Period[]} schedule
 * @property {string} time_zone
 * @property {number} cooldown in seconds
 * @property {Receiver[]} receivers
 */

/**
 * What the service says beside a live stream.
 * @typedef {{boxes: Box[], received_fps: number, made_fps: number}} Notes
 */

/**
 * What the WebSocket sends from here on.
 * @typedef {object} LiveStream
 * @property {string} type for a SourceBuffer
 * @property {string} codec
 * @property {boolean} own whether these are the camera's own packets
 * @property {string} size
 * @property {boolean} sound
 * @property {number} margin seconds to keep in hand
 */

export {};
