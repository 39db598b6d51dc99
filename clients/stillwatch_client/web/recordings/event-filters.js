// The gallery's filters. They live in the page's address, so that a search can be bookmarked or sent.

import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { remember } from "../links.js";
import { field } from "../parts/controls.js";
import { select } from "../parts/forms.js";
import { TimeField } from "../parts/time-field.js";
import { DAY, dayAt, HOUR, now, parseTime, rfc3339 } from "../times.js";

/** @typedef {{camera?: string, kind?: string, since?: string, until?: string}} Filter */

const KINDS = ["motion", "lighting", "tamper", "offline", "storage"];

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
 * @param {string[]} cameras
 * @param {URLSearchParams} query
 * @param {(filter: Filter) => void} changed also called at once
 */
export function eventFilters(cameras, query, changed) {
  const asked = query.get("camera") ?? "";
  const names = new Set(["", ...cameras, asked]); // a camera that was removed still has events
  const camera = select(
    [...names].map((name) => [name, name || "All cameras"]),
    asked,
    { onchange: apply },
  );
  const kind = select(
    ["", ...KINDS].map((name) => [name, capitalised(name) || "All kinds"]),
    query.get("kind") ?? "",
    { onchange: apply },
  );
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
    const what = { camera: camera.value || undefined, kind: kind.value || undefined };
    remember({ ...what, when, ...(when === "custom" && { since, until }) });
    changed({ ...what, since, until });
  }

  choose(when);
  const pills = h("div", { class: "pills", role: "radiogroup", "aria-label": "When" }, ...periods);
  return h("search", { class: "filters" }, field("Camera", camera), field("Kind", kind), pills, custom);
}
