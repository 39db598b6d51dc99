// An event as a thumbnail and a few words, in a list or in the gallery.

import { arrange, h } from "../dom.js";
import { capitalised, clockTime, duration } from "../format.js";
import { icon } from "../icons.js";
import { timelineLink } from "../links.js";

/** @import {CameraEvent} from "../types.js" */

export const KINDS = ["motion", "lighting", "tamper", "offline", "storage"];
export const LABELS = ["person", "vehicle", "bicycle", "animal"];

/** @type {Record<string, import("../icons.js").IconName>} */
const ICONS = { motion: "motion", lighting: "lighting", offline: "offline" };

/** Keeps each event's element from one showing to the next, and so the focus. */
export class EventList {
  /** @type {Map<string, {event: CameraEvent, row: HTMLElement}>} */
  #shown = new Map();
  #open;
  #time;

  /**
   * @param {string} look the list's class
   * @param {(event: CameraEvent) => void} open
   * @param {(start: string) => string} time
   */
  constructor(look, open, time = clockTime) {
    this.element = h("ol", { class: look });
    this.#open = open;
    this.#time = time;
  }

  /** @param {CameraEvent[]} events */
  show(events) {
    const before = this.#shown;
    this.#shown = new Map();
    for (const event of events) {
      const known = before.get(event.id);
      const row = known?.row ?? this.#newRow(event);
      if (!known || looks(known.event) !== looks(event)) row.children[0].replaceChildren(...this.#summary(event));
      this.#shown.set(event.id, { event, row });
    }
    arrange(
      this.element,
      Array.from(this.#shown.values(), ({ row }) => row),
    );
  }

  /** @param {CameraEvent} event */
  #newRow({ id, kind, camera, start }) {
    /** @param {MouseEvent} click */
    const onclick = (click) => {
      const shown = this.#shown.get(id);
      if (!shown || click.ctrlKey || click.metaKey || click.shiftKey) return; // a new tab gets the timeline
      click.preventDefault();
      this.#open(shown.event);
    };
    const href = camera ? timelineLink(camera, start) : "#/events?kind=storage";
    return h("li", { "data-kind": kind }, h("a", { class: "event", href, onclick }));
  }

  /** @param {CameraEvent} event */
  #summary(event) {
    // The service finds better thumbnails while an event goes on, so the last one needs an address of its own.
    const src = event.end ? event.thumbnail : `${event.thumbnail}?early`;
    const onerror = (/** @type {Event} */ { target }) => /** @type {Element} */ (target).remove();
    return [
      h(
        "span",
        { class: "thumbnail" },
        icon(ICONS[event.kind] ?? "warning"),
        event.thumbnail && h("img", { loading: "lazy", src, alt: "", onerror }),
      ),
      h(
        "span",
        { class: "what", title: event.detail },
        h("strong", {}, titleOf(event)),
        h("span", { class: "muted" }, placeOf(event)),
        h("time", { class: "muted", datetime: event.start }, this.#time(event.start)),
      ),
      event.end
        ? h("span", { class: "muted length" }, duration(Date.parse(event.end) - Date.parse(event.start)))
        : h("span", { class: "badge alert" }, "Now"),
    ];
  }
}

/**
 * What was seen: "Person, vehicle", or the kind if nothing has a label.
 * @param {CameraEvent} event
 */
export function titleOf({ kind, labels }) {
  return capitalised(labels.join(", ") || kind);
}

/** @param {CameraEvent} event */
export function placeOf({ camera, zones }) {
  return [camera ?? "The service", ...zones].join(" · ");
}

/** @param {CameraEvent} event */
function looks({ start, end, thumbnail, zones, labels, detail }) {
  return JSON.stringify([start, end, thumbnail, zones, labels, detail]);
}
