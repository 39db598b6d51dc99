// What forms share: choices, hints, and sending with a place for what went wrong.

import { messageOf } from "../api.js";
import { h, setText } from "../dom.js";
import { capitalised } from "../format.js";
import { icon } from "../icons.js";

/** @import {Attributes, Child} from "../dom.js" */

/** For names and addresses, which a phone would otherwise correct. */
export const VERBATIM = { autocomplete: "off", autocapitalize: "none", spellcheck: "false" };

/**
 * @param {[value: string, label: string][]} options
 * @param {string} chosen
 * @param {Attributes} attributes
 */
export function select(options, chosen, attributes = {}) {
  const choices = options.map(([value, label]) => h("option", { value, selected: value === chosen }, label));
  return h("select", attributes, ...choices);
}

/**
 * @param {Child} label
 * @param {() => unknown} onclick
 * @param {string} [look] more classes
 */
export function button(label, onclick, look = "") {
  return h("button", { type: "button", class: `button ${look}`, onclick }, label);
}

/**
 * A form that sends once at a time, and shows a failure above its last child, where the buttons belong.
 * @param {() => Promise<unknown>} send
 * @param {HTMLElement[]} children
 */
export function form(send, ...children) {
  const problem = h("p", { class: "problem", role: "alert" });
  const element = h("form", { class: "stack" }, ...children.slice(0, -1), problem, children.at(-1));
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    setText(problem, "");
    await send().catch((error) => setText(problem, capitalised(messageOf(error))));
    element.ariaBusy = null;
  };
  return element;
}

/**
 * @param {string} label of the button that sends the form
 * @param {Child[]} others
 */
export function actions(label, ...others) {
  return h("div", { class: "actions" }, h("button", { class: "button primary" }, label), ...others);
}

/**
 * @param {HTMLInputElement} radio
 * @param {string} label
 * @param {string} explanation
 * @param {string} [figure]
 */
export function choice(radio, label, explanation, figure) {
  const lines = [h("span", { class: "muted" }, explanation), figure && h("span", {}, figure)];
  return h("label", { class: "choice" }, radio, h("strong", {}, label), ...lines);
}

/** @param {Child[]} text */
export function hint(...text) {
  return h("p", { class: "hint muted" }, ...text);
}

/**
 * @param {string} text
 * @param {string} label what the text is
 */
export function copyBox(text, label) {
  const code = h("code", {}, text);
  const done = h("span", { class: "muted", role: "status" });
  async function copy() {
    getSelection()?.selectAllChildren(code);
    // Plain HTTP, usual on a home network, has no clipboard object.
    const written = navigator.clipboard?.writeText(text).then(() => true);
    const copied = (await written?.catch(() => false)) || document.execCommand("copy");
    setText(done, copied ? "Copied" : "Selected, for you to copy");
  }
  const copier = h("button", { type: "button", class: "button", onclick: copy }, icon("copy"), `Copy ${label}`);
  return h("div", { class: "copy-box stack" }, code, h("div", { class: "actions" }, copier, done));
}
