// The gallery's filters. They live in the page's address, so that a search can be bookmarked or sent.

import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { remember } from "../links.js";
import { field } from "../parts/controls.js";
import { KINDS, LABELS } from "../parts/event-summary.js";
import { select } from "../parts/forms.js";
import { TimeField } from "../parts/time-field.js";
import { DAY, dayAt, HOUR, now, parseTime, rfc3339 } from "../times.js";

/** @typedef {{camera?: string, kind?: string, label?: string, zone?: string, since?: string, until?: string}} Filter */

/** @type {Map<string, {label: string, between?: () => number[]}>} */
const PERIODS = new Map([
  ["", { label: "Any time", between: () => [] }],
  ["night", { label: "Last night", between: () => [dayAt(now(), -1, 18), dayAt(now(), 0, 8)] }],
  ["hour", { label: "Last hour", between: () => [now() - HOUR] }],
  ["today", { label: "Today", between: () => [dayAt(now())] }],
  ["yesterday", { label: "Yesterday", between: () => [dayAt(now(), -1), dayAt(now())] }],
  ["week", { label: "Last 7 days", between: () => [now() - 7 * DAY] }],
  ["custom", { label: "Between…" }],
]);

/**
 * @param {import("../types.js").Camera[]} cameras
 * @param {URLSearchParams} query
 * @param {(filter: Filter) => void} changed also called at once
 */
export function eventFilters(cameras, query, changed) {
  /**
   * What the address asks for is always among the choices: a camera or zone that was removed still has events.
   * @param {string} name
   * @param {string} any
   * @param {string[]} values
   * @param {(value: string) => string} shown
   */
  function choice(name, any, values, shown = String) {
    const asked = query.get(name) ?? "";
    const options = [...new Set(["", ...values, asked])];
    return select(
      options.map((value) => [value, shown(value) || any]),
      asked,
      { onchange: apply },
    );
  }
  const names = cameras.map(({ name }) => name);
  const zones = cameras.flatMap((camera) => camera.zones.map(({ name }) => name));
  const choices = Object.entries({
    camera: choice("camera", "All cameras", names),
    kind: choice("kind", "All kinds", KINDS, capitalised),
    label: choice("label", "Anything", LABELS, capitalised),
    zone: choice("zone", "Anywhere", zones),
  }).filter(([name, list]) => name !== "zone" || list.length > 1);
  let when = PERIODS.has(query.get("when") ?? "") ? (query.get("when") ?? "") : "";
  let between = [parseTime(query.get("since")), parseTime(query.get("until"))];
  const ends = ["From", "To"].map(
    (label, index) =>
      new TimeField(label, (time) => {
        between[index] = time;
        apply();
      }),
  );
  const custom = h("div", { class: "columns" }, ...ends.map((end) => end.element));
  const periods = [...PERIODS].map(([value, { label }]) => {
    const radio = h("input", { type: "radio", name: "when", checked: value === when, onchange: () => choose(value) });
    return h("label", { class: "pill" }, radio, label);
  });

  /** @param {string} period */
  function choose(period) {
    when = period;
    custom.hidden = when !== "custom";
    for (const [index, end] of ends.entries()) end.value = between[index];
    apply();
  }

  function apply() {
    between = PERIODS.get(when)?.between?.() ?? between;
    const [since, until] = between.map((time) => (Number.isFinite(time) ? rfc3339(time) : undefined));
    const what = Object.fromEntries(choices.map(([name, list]) => [name, list.value || undefined]));
    remember({ ...what, when, ...(when === "custom" && { since, until }) });
    changed({ ...what, since, until });
  }

  choose(when);
  const pills = h("div", { class: "pills", role: "radiogroup", "aria-label": "When" }, ...periods);
  const fields = choices.map(([name, list]) => field(capitalised(name), list));
  return h("search", { class: "filters" }, ...fields, pills, custom);
}
