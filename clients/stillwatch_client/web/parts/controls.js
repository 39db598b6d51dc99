// Small pieces that any page may use. Their styles are in controls.css.

import { h } from "../dom.js";
import { icon } from "../icons.js";
import { prefer, preferences } from "../preferences.js";

/** @import {Child} from "../dom.js" */
/** @import {IconName} from "../icons.js" */

/**
 * @param {IconName} name
 * @param {string} label
 * @param {() => unknown} onclick
 */
export function iconButton(name, label, onclick) {
  return h("button", { type: "button", class: "button quiet", title: label, "aria-label": label, onclick }, icon(name));
}

/**
 * Sound starts muted everywhere. The button stays hidden until its owner knows of any sound.
 * @param {{muted: boolean}} player
 */
export function muteButton(player) {
  const button = iconButton("muted", "Sound", () => {
    player.muted = !player.muted;
    button.ariaPressed = String(!player.muted);
    button.replaceChildren(icon(player.muted ? "muted" : "sound"));
  });
  button.ariaPressed = "false";
  button.hidden = true;
  return button;
}

/**
 * @param {IconName} name
 * @param {string} label
 * @param {string} href
 */
export function iconLink(name, label, href) {
  return h("a", { class: "button quiet", title: label, "aria-label": label, href }, icon(name));
}

/**
 * @param {string} label
 * @param {boolean} checked
 * @param {(checked: boolean) => void} changed
 * @param {string} [hint]
 */
export function toggle(label, checked, changed, hint) {
  const input = h("input", { type: "checkbox", role: "switch", checked });
  input.onchange = () => changed(input.checked);
  return h("label", { class: "toggle", title: hint }, input, label);
}

/**
 * @param {"smooth" | "overlay" | "webrtc"} name
 * @param {string} label
 * @param {string} hint
 */
export function preferenceToggle(name, label, hint) {
  return toggle(label, preferences[name], (checked) => prefer(name, checked), hint);
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 */
export function field(label, control) {
  return h("label", { class: "field" }, h("span", {}, label), control);
}

/**
 * @param {IconName} name
 * @param {string} title
 * @param {Child[]} explanation
 */
export function emptyState(name, title, ...explanation) {
  return h("div", { class: "empty" }, icon(name), h("h2", {}, title), h("p", { class: "muted" }, ...explanation));
}
