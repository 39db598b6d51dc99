// A card that lists one kind of thing: cameras, users or tokens.

import { api, messageOf } from "../api.js";
import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { button } from "../parts/forms.js";

/** @import {Child} from "../dom.js" */

/**
 * @template Item
 * @param {{path: string, nothing: string, adder: HTMLElement, row: (item: Item) => HTMLElement}} kind
 * @param {AbortSignal} signal
 */
export function listCard({ path, nothing, adder, row }, signal) {
  const title = capitalised(path);
  const list = h("ul", {}, h("li", { class: "muted" }, "Loading…"));
  async function refresh() {
    const hadFocus = list.contains(document.activeElement);
    try {
      const { items } = await api(path, { signal });
      list.replaceChildren(...(items.length ? items.map(row) : [h("li", { class: "muted" }, nothing)]));
    } catch (error) {
      const problem = h("p", { class: "problem what", role: "alert" }, capitalised(messageOf(error)));
      list.replaceChildren(h("li", {}, problem, button("Try again", refresh)));
    }
    if (hadFocus) adder.focus();
  }
  refresh();
  const header = h("header", {}, h("h2", {}, title), adder);
  return { element: h("section", { class: "card list-card", "aria-label": title }, header, list), refresh };
}

/**
 * @param {string} name
 * @param {string} about
 * @param {Child[]} tools
 */
export function entry(name, about, ...tools) {
  const what = h("span", { class: "what" }, h("strong", {}, name), h("span", { class: "muted", title: about }, about));
  return h("li", {}, what, ...tools);
}
