// How a camera's video is coded. Only the options of the chosen mode are shown and sent.

import { h, setText } from "../dom.js";
import { capitalised } from "../format.js";
import { field } from "../parts/controls.js";
import { hint, select } from "../parts/forms.js";

/** @import {Camera} from "../types.js" */

/** @type {Record<string, string>} */
const MODES = {
  automatic: "Bounded, and only where the camera's own video is not recorded. Lean if that is kept at the worker.",
  bounded: "No sample is ever further from the camera's than the bounds allow.",
  lossless: "Every sample is exact. It takes the most bits.",
  lean: "The fewest bits, for a thin link. It guarantees no bound.",
  regions: "Spends its bits on what moves. It guarantees no bound.",
};

const OPTIONS = [
  { name: "tolerance", label: "Bound where still", modes: ["bounded"], min: 0, max: 63, placeholder: "From the noise" },
  { name: "moving_tolerance", label: "Bound where moving", modes: ["bounded"], min: 0, max: 63, placeholder: "0" },
  { name: "bitrate", label: "Bit rate (kbit/s)", modes: ["lean", "regions"], min: 4, step: "any", unit: 1000 },
  { name: "quality", label: "Quality (1–100)", modes: ["lean", "regions"], min: 1, max: 100, placeholder: "Default" },
];

/** @param {Camera["codec"]} codec */
function modeOf(codec) {
  const lean = ["bitrate", "quality", "blocks", "residual"].some((option) => option in codec);
  return String(codec.mode ?? (lean ? "lean" : Object.keys(codec).length ? "bounded" : "automatic"));
}

/** @param {Pick<Camera, "codec" | "max_fps">} settings */
export function codingFields({ codec: before, max_fps }) {
  const mode = select(
    Object.keys(MODES).map((name) => [name, capitalised(name)]),
    modeOf(before),
    { onchange: showMode },
  );
  const promise = hint();
  const fps = h("input", { type: "number", min: 0.01, max: 1000, step: "any", placeholder: "The camera's own" });
  fps.value = String(max_fps ?? "");
  const options = OPTIONS.map(({ name, label, modes, unit = 1, ...limits }) => {
    const input = h("input", { type: "number", ...limits, value: name in before && Number(before[name]) / unit });
    return { name, modes, unit, input, element: field(label, input) };
  });

  function showMode() {
    setText(promise, MODES[mode.value]);
    for (const { modes, input, element } of options) element.hidden = input.disabled = !modes.includes(mode.value);
  }

  function value() {
    // Options that only the API sets are kept, as long as they still apply.
    const kept = mode.value === modeOf(before) ? before : { mask: before.mask };
    /** @type {Camera["codec"]} */
    const codec = mode.value === "automatic" ? {} : { ...kept, mode: mode.value };
    for (const { name, unit, input } of options) {
      codec[name] = input.disabled || !input.value ? undefined : Math.round(input.valueAsNumber * unit);
    }
    return { codec, max_fps: fps.value ? fps.valueAsNumber : null };
  }

  showMode();
  const element = h(
    "div",
    { class: "stack" },
    h("div", { class: "columns" }, field("Mode", mode), field("Most frames a second", fps)),
    promise,
    h("div", { class: "columns" }, ...options.map((option) => option.element)),
  );
  return { element, value };
}
