// The parts of an alert's form that hold several values.

import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { field, iconButton } from "../parts/controls.js";
import { button, VERBATIM } from "../parts/forms.js";
import { trouble } from "./alerts.js";

/** @import {Period, Receiver} from "../types.js" */

const DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/**
 * Any number of choices. One that is chosen is offered even if it no longer exists.
 * @param {string} legend
 * @param {string[]} values
 * @param {string[]} chosen
 * @param {(value: string) => string} shown
 */
export function choices(legend, values, chosen, shown = String) {
  const boxes = [...new Set([...values, ...chosen])].map((value) =>
    h("input", { type: "checkbox", value, checked: chosen.includes(value) }),
  );
  const pills = boxes.map((box) => h("label", { class: "pill" }, box, shown(box.value)));
  return {
    element: h("fieldset", { class: "choices", hidden: !boxes.length }, h("legend", {}, legend), ...pills),
    value: () => boxes.filter((box) => box.checked).map((box) => box.value),
  };
}

/** @param {Period[]} periods */
export function scheduleField(periods) {
  return rows(periods, "Add times", "Remove these times", (period) => {
    const { days, start, end } = period ?? { days: DAYS, start: "22:00", end: "06:00" };
    const starting = choices("Starting on", DAYS, days, capitalised);
    const [from, to] = [start, end].map((value) => h("input", { type: "time", value, required: true }));
    const times = h("div", { class: "times" }, field("From", from), field("To", to));
    return {
      element: h("div", { class: "stack" }, times, starting.element),
      value() {
        if (!starting.value().length) throw new Error(`Choose at least one day for ${from.value} to ${to.value}.`);
        return { days: starting.value(), start: from.value, end: to.value };
      },
    };
  });
}

/**
 * A saved address is never shown again, so it can only be kept or removed.
 * @param {Receiver[]} receivers
 */
export function receiversField(receivers) {
  return rows(receivers.length ? receivers : [undefined], "Add receiver", "Remove this receiver", (saved) => {
    if (saved) {
      const about = saved.problem
        ? h("span", { class: "problem" }, trouble(saved))
        : h("span", { class: "muted" }, "Its address is hidden");
      const element = h("p", { class: "what" }, h("strong", {}, saved.service), about);
      return { element, value: () => ({ id: saved.id }) };
    }
    const address = h("input", {
      ...VERBATIM,
      required: true,
      maxlength: 2048,
      placeholder: "ntfy://a-long-secret-topic",
    });
    return { element: field("Address", address), value: () => ({ address: address.value }) };
  });
}

/**
 * A list that rows can be added to and removed from.
 * @template Item
 * @param {(Item | undefined)[]} items
 * @param {string} adding
 * @param {string} removing
 * @param {(item?: Item) => {element: HTMLElement, value: () => object}} newRow
 */
function rows(items, adding, removing, newRow) {
  /** @type {Set<ReturnType<typeof newRow>>} */
  const present = new Set();
  const adder = button(adding, () => add().querySelector("input")?.focus());
  const element = h("div", { class: "rows" }, adder);

  /** @param {Item} [item] */
  function add(item) {
    const row = newRow(item);
    const remover = iconButton("remove", removing, () => {
      present.delete(row);
      line.remove();
      adder.focus();
    });
    const line = h("div", { class: "row" }, row.element, remover);
    present.add(row);
    adder.before(line);
    return line;
  }

  for (const item of items) add(item);
  return { element, value: () => [...present].map((row) => row.value()) };
}
