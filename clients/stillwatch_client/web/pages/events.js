// The gallery: every event, by day, newest first.

import { ApiError, api, messageOf } from "../api.js";
import { arrange, h, setText } from "../dom.js";
import { capitalised } from "../format.js";
import { onAbort, within } from "../lifetime.js";
import { emptyState } from "../parts/controls.js";
import { EventList } from "../parts/event-summary.js";
import { button } from "../parts/forms.js";
import { heading } from "../parts/heading.js";
import { playClip } from "../recordings/clip.js";
import { eventFilters } from "../recordings/event-filters.js";
import { EventSearch } from "../recordings/event-search.js";
import { dayName, localTime, PARTS, parseTime } from "../times.js";

/** @import {Filter} from "../recordings/event-filters.js" */
/** @import {Camera, CameraEvent} from "../types.js" */

const PLACEHOLDERS = 8;

/** @param {import("../page.js").Visit} visit */
export async function show({ root, query, signal }) {
  const summary = h("span", { role: "status" }, "Loading…");
  const results = h("div", { class: "stack" });
  root.append(heading({ title: "Events", summary }), results);
  /** @type {Camera[]} */
  const cameras = (await api("cameras", { signal })).items;
  let turn = within(signal);
  results.before(
    eventFilters(cameras, query, (filter) => {
      turn.abort();
      turn = within(signal);
      gallery(results, summary, filter, turn.signal);
    }),
  );
  const linked = query.get("event");
  if (linked) await openLinked(linked, results, signal);
}

/**
 * An alert links to its event's clip.
 * @param {string} id
 * @param {HTMLElement} results
 * @param {AbortSignal} signal
 */
async function openLinked(id, results, signal) {
  try {
    const event = await api(`events/${encodeURIComponent(id)}`, { signal });
    playClip(event, () => [], signal);
  } catch (error) {
    const gone = error instanceof ApiError && error.status === 404;
    const text = gone ? "That event has expired, or has become part of another." : capitalised(messageOf(error));
    results.before(h("p", { class: "problem", role: "alert" }, text));
  }
}

/**
 * @param {HTMLElement} results
 * @param {HTMLElement} summary
 * @param {Filter} filter
 * @param {AbortSignal} signal
 */
function gallery(results, summary, filter, signal) {
  const search = new EventSearch(filter, signal, draw);
  const more = button("Show older events", load, "more");
  const problem = h("p", { class: "problem", role: "alert" });
  const footer = h("div", { class: "gallery-end stack" }, problem, more);
  /** @type {Map<string, ReturnType<typeof newDay>>} */
  const days = new Map();
  let loading = false;

  async function load() {
    if (loading || search.complete) return;
    loading = true;
    setText(problem, "");
    setText(more, "Show older events");
    try {
      await search.loadMore();
    } catch (error) {
      if (signal.aborted) return;
      if (search.events.length === 0) arrange(results, [footer]);
      setText(summary, "");
      setText(problem, capitalised(messageOf(error)));
      setText(more, "Try again");
    }
    loading = false;
  }

  function draw() {
    /** @type {Map<string, CameraEvent[]>} */
    const byDay = new Map();
    for (const event of search.events) {
      const name = dayName(parseTime(event.start));
      if (!byDay.get(name)?.push(event)) byDay.set(name, [event]);
    }
    const sections = [...byDay].map(([name, events]) => {
      const day = days.get(name) ?? newDay(name, (event) => playClip(event, () => search.events, signal));
      days.set(name, day);
      day.list.show(events);
      return day.element;
    });
    more.hidden = search.complete;
    arrange(results, sections.length ? [...sections, footer] : [nothingFound(filter)]);
    setText(summary, summarise(search, filter));
  }

  const nearEnd = new IntersectionObserver((seen) => seen.at(-1)?.isIntersecting && !problem.textContent && load());
  nearEnd.observe(footer);
  onAbort(signal, () => nearEnd.disconnect());
  const blanks = Array.from({ length: PLACEHOLDERS }, () => h("li", { class: "placeholder" }));
  results.replaceChildren(h("ul", { class: "gallery", "aria-hidden": "true" }, ...blanks));
  load();
}

/**
 * @param {string} name
 * @param {(event: CameraEvent) => void} open
 */
function newDay(name, open) {
  const list = new EventList("gallery", open, (start) => localTime(parseTime(start), PARTS.seconds));
  return { list, element: h("section", { class: "day" }, h("h2", {}, name), list.element) };
}

/** @param {Filter} filter */
function nothingFound(filter) {
  return Object.values(filter).some(Boolean)
    ? emptyState("motion", "No events match", "Try a longer time, or fewer filters.")
    : emptyState("motion", "No events yet", "Motion shows up here as it happens.");
}

/**
 * @param {EventSearch} search
 * @param {Filter} filter
 */
function summarise({ events, complete }, { since, until }) {
  const count = `${complete ? "" : "The newest "}${events.length} ${events.length === 1 ? "event" : "events"}`;
  const named = (/** @type {string} */ time) => localTime(parseTime(time), { ...PARTS.date, ...PARTS.minutes });
  return [count, since && `from ${named(since)}`, until && `to ${named(until)}`].filter(Boolean).join(" ");
}
