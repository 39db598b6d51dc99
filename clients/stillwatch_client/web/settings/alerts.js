// The list of alert rules, with their test buttons.

import { api, messageOf } from "../api.js";
import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { link } from "../links.js";
import { iconButton, iconLink } from "../parts/controls.js";
import { confirmFirst, openDialog } from "../parts/dialog.js";
import { button } from "../parts/forms.js";
import { entry, listCard } from "./list-card.js";

/** @import {AlertRule, Receiver} from "../types.js" */

/** @param {AbortSignal} signal */
export function alerts(signal) {
  const { element, refresh } = listCard(
    {
      path: "alerts",
      nothing: "None yet. Add one to get a picture on your phone when someone comes.",
      adder: h("a", { class: "button", href: link("settings", "new-alert") }, "Add alert"),
      row,
    },
    signal,
  );

  /** @param {AlertRule} rule */
  function row(rule) {
    const item = entry(
      rule.name,
      summary(rule),
      button("Test", () => testRule(rule, signal).then(refresh), "quiet"),
      iconLink("edit", `Change ${rule.name}`, link("settings", "alerts", rule.id)),
      iconButton("remove", `Remove ${rule.name}`, () => remove(rule)),
    );
    const failing = rule.receivers.filter(({ problem }) => problem);
    item.children[0].append(...failing.map((receiver) => h("span", { class: "problem" }, trouble(receiver))));
    return item;
  }

  /** @param {AlertRule} rule */
  function remove({ id, name }) {
    const question = { title: `Remove ${name}?`, consequence: "Its receivers' addresses go with it.", verb: "Remove" };
    confirmFirst(question, signal, () => api(`alerts/${id}`, { method: "DELETE" }).then(refresh));
  }

  return element;
}

/**
 * Sends a test, and shows how it went with each receiver. Resolves when that is known.
 * @param {AlertRule} rule
 * @param {AbortSignal} signal
 */
export async function testRule({ id, name }, signal) {
  const dialog = openDialog(`Test of ${name}`, signal);
  const outcome = h("div", { class: "stack", role: "status" }, h("p", { class: "muted" }, "Sending…"));
  dialog.fill(outcome);
  /** @param {Receiver} receiver */
  const line = (receiver) =>
    receiver.problem ? h("p", { class: "problem" }, trouble(receiver)) : h("p", {}, `${receiver.service}: sent`);
  try {
    const { receivers } = await api(`alerts/${id}/test`, { method: "POST", signal: dialog.signal });
    outcome.replaceChildren(...receivers.map(line));
  } catch (error) {
    outcome.replaceChildren(h("p", { class: "problem" }, capitalised(messageOf(error))));
  }
}

/** @param {Receiver} receiver */
export function trouble({ service, problem, waiting }) {
  return `${service}: ${problem}${waiting ? ` (${waiting} waiting)` : ""}`;
}

/** @param {AlertRule} rule */
function summary({ enabled, labels, kinds, cameras, zones, schedule, receivers }) {
  const parts = [
    enabled ? "" : "Off",
    capitalised([...labels, ...kinds].join(", ")),
    cameras.join(", ") || "all cameras",
    zones.join(", "),
    schedule.map(({ start, end }) => `${start}–${end}`).join(", "),
    receivers.map(({ service }) => service).join(", "),
  ];
  return parts.filter(Boolean).join(" · ");
}
