// What is recorded of a camera: a preset, or each setting by itself, and sound.

import { h } from "../dom.js";
import { bitRate } from "../format.js";
import { field } from "../parts/controls.js";
import { choice, hint, select } from "../parts/forms.js";
import { codingFields } from "./coding-fields.js";

/** @import {Camera} from "../types.js" */
/** @typedef {Pick<Camera, "originals" | "codec" | "max_fps" | "retention">} Recording */

const DAY_S = 86_400;
const USUAL_KBPS = 2000;
const THIN_KBPS = 128;

/** @param {number} kbps */
function gigabytes(kbps) {
  return `${((kbps * DAY_S) / 8e6).toLocaleString(undefined, { maximumSignificantDigits: 2 })} GB`;
}

/**
 * `cost` is given the camera's own bit rate. Its ranges are those of "What each sends" in docs/modes.md.
 * @type {{name: string, about: string, cost: (kbps: number) => string, sets: Recording, mainOnly?: boolean}[]}
 */
const PRESETS = [
  {
    name: "Home network",
    about: "The camera's own video, unchanged.",
    cost: (kbps) => `${gigabytes(kbps)} a day`,
    sets: { originals: "auto", codec: {}, max_fps: null, retention: {} },
  },
  {
    name: "Long history",
    about: "A small copy of everything for a year, and the camera's own video around events for a month.",
    cost: (kbps) => `About 1 GB a day, and ${gigabytes(kbps / 24)} for each hour of events`,
    sets: {
      originals: "send",
      codec: { mode: "lean", quality: 40 },
      max_fps: null,
      retention: { coded: { mode: "continuous", keep: 365 * DAY_S }, original: { mode: "events", keep: 30 * DAY_S } },
    },
  },
  {
    name: "Thin link",
    about: "Only a small copy is sent. The camera's own video stays with the worker until you ask for it.",
    cost: () => `At most ${gigabytes(THIN_KBPS)} a day`,
    sets: { originals: "keep", codec: { mode: "lean", bitrate: THIN_KBPS * 1000 }, max_fps: null, retention: {} },
  },
  {
    name: "Exact",
    about: "Every sample of a USB or MJPEG camera. H.264 and H.265 are already exact under Home network.",
    cost: () => "20 to 220 GB a day",
    sets: { originals: "off", codec: { mode: "lossless" }, max_fps: null, retention: {} },
    mainOnly: true, // the coded track would be made from the sub stream
  },
];

/** @type {[Camera["originals"], string][]} */
const ORIGINALS = [
  ["auto", "Record it, unless a mode or a frame rate is set"],
  ["send", "Record it"],
  ["keep", "Keep it at the worker"],
  ["off", "Do not record it"],
];

/** @type {[string, string][]} */
const RETENTION_MODES = [
  ["", "As the service is set"],
  ["continuous", "All the time"],
  ["events", "Around events"],
];

/**
 * Equal for equal settings, whatever the order of their keys and however they say "not set".
 * @param {unknown} value
 * @returns {string}
 */
function canonical(value) {
  if (value == null || typeof value !== "object") return String(value ?? "");
  const entries = Object.entries(value).map(([key, each]) => [key, canonical(each)]);
  return String(entries.flatMap(([key, text]) => (text ? [`${key}(${text})`] : [])).sort());
}

/**
 * @param {Camera | null} camera
 * @param {(usesSubStream: boolean) => void} changed
 */
export function recordingFields(camera, changed) {
  const { originals, codec, max_fps, retention } = camera ?? PRESETS[0].sets;
  const before = { originals, codec, max_fps, retention };
  let preset = PRESETS.find(({ sets }) => canonical(sets) === canonical(before));
  let custom = customFields(before);
  const kbps = camera?.source_kbps ?? USUAL_KBPS;
  const sound = h("input", { type: "checkbox", role: "switch", checked: camera?.sound });
  const fetches = h("input", { type: "checkbox", role: "switch", checked: camera?.fetch_events });
  const fetchesSwitch = h("label", { class: "toggle" }, fetches, "Fetch each event's original");
  const customPlace = h("div", { onchange: show }, custom.element);

  /** @param {typeof preset} chosen */
  function radio(chosen) {
    function onchange() {
      preset = chosen;
      // Custom starts from the last preset, which also shows what that sets.
      if (chosen) custom = customFields(chosen.sets);
      customPlace.replaceChildren(custom.element);
      show();
    }
    return h("input", { type: "radio", name: "preset", checked: chosen === preset, onchange });
  }

  function value() {
    const chosen = preset?.sets ?? custom.value();
    const fetch_events = fetches.checked && chosen.originals === "keep";
    return { ...chosen, sound: sound.checked && chosen.originals !== "off", fetch_events };
  }

  function show() {
    const { originals } = value();
    customPlace.hidden = Boolean(preset);
    fetchesSwitch.hidden = originals !== "keep";
    sound.disabled = originals === "off";
    if (sound.disabled) sound.checked = false;
    changed(!preset?.mainOnly);
  }

  show();
  const element = h(
    "div",
    { class: "stack" },
    h(
      "div",
      { class: "stack presets", role: "radiogroup", "aria-label": "What is recorded" },
      ...PRESETS.map((each) => choice(radio(each), each.name, each.about, each.cost(kbps))),
      choice(radio(undefined), "Custom", "Choose each setting."),
    ),
    hint(
      camera?.source_kbps
        ? `This camera sends ${bitRate(kbps)}. `
        : `These figures are for a camera of ${bitRate(kbps)}. `,
      "The small copy's size is for a sub stream. When the archive is full, the oldest video goes early.",
    ),
    customPlace,
    fetchesSwitch,
    h(
      "div",
      {},
      h("label", { class: "toggle" }, sound, "Record sound"),
      hint("Local law may forbid recording sound. It is kept only with the camera's own video."),
    ),
  );
  return { element, value };
}

/** @param {Recording} before */
function customFields(before) {
  const originals = select(ORIGINALS, before.originals);
  const coding = codingFields(before);
  const tracks = [retentionFields("original", "Own video", before), retentionFields("coded", "Coded copy", before)];
  const element = h(
    "div",
    { class: "stack" },
    field("The camera's own video", originals),
    coding.element,
    ...tracks.map((track) => track.element),
  );

  /** @returns {Recording} */
  function value() {
    const retention = Object.fromEntries(tracks.flatMap((track) => track.entries()));
    return { originals: ORIGINALS[originals.selectedIndex][0], ...coding.value(), retention };
  }

  return { element, value };
}

/**
 * @param {"coded" | "original"} track
 * @param {string} label
 * @param {Recording} before
 */
function retentionFields(track, label, { retention }) {
  const { mode, keep } = retention[track] ?? {};
  const when = select(RETENTION_MODES, mode ?? "");
  const days = h("input", { type: "number", min: 1e-5, max: 36_600, step: "any", placeholder: RETENTION_MODES[0][1] });
  days.value = keep ? String(keep / DAY_S) : "";

  function entries() {
    const chosen = { mode: when.value || null, keep: days.value ? Math.round(days.valueAsNumber * DAY_S) : null };
    return chosen.mode || chosen.keep ? [[track, chosen]] : [];
  }

  const element = h(
    "div",
    { class: "columns" },
    field(`${label}: record`, when),
    field(`${label}: days to keep`, days),
  );
  return { element, entries };
}
