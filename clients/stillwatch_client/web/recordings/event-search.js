// The events that match a filter: a page at a time, and kept up to date.

import { api, openSocket } from "../api.js";
import { keepTrying } from "../lifetime.js";
import { parseTime } from "../times.js";

/** @import {CameraEvent} from "../types.js" */

const PAGE = 48;

export class EventSearch {
  /** @type {CameraEvent[]} newest first */
  events = [];
  /** @type {string | null | undefined} null once all are here */
  #cursor;
  #filter;
  #signal;
  #changed;

  /**
   * @param {import("./event-filters.js").Filter} filter
   * @param {AbortSignal} signal
   * @param {() => void} changed
   */
  constructor(filter, signal, changed) {
    this.#filter = filter;
    this.#signal = signal;
    this.#changed = changed;
  }

  get complete() {
    return this.#cursor === null;
  }

  async loadMore() {
    const query = { ...this.#filter, overlapping: true, limit: PAGE, cursor: this.#cursor };
    const page = await api("events", { query, signal: this.#signal });
    if (this.#cursor === undefined) this.#follow(page.feed);
    this.#cursor = page.next;
    this.#merge(page.items);
  }

  /** @param {string} after */
  #follow(after) {
    const { camera, kind, label, zone } = this.#filter;
    keepTrying(this.#signal, (signal) => {
      const { socket, closed } = openSocket("events/live", { camera, kind, label, zone, after }, signal);
      socket.onmessage = ({ data }) => {
        const { position, change, event } = JSON.parse(data);
        after = position;
        const belongs = change !== "removed" && this.#covers(event);
        this.events = this.events.filter(({ id }) => id !== event.id);
        this.#merge(belongs ? [event] : []);
      };
      return closed;
    });
  }

  /**
   * An event older than the pages so far waits for its own page, or the list would have a hole.
   * @param {CameraEvent} event
   */
  #covers({ start, end }) {
    const { since = null, until = null } = this.#filter;
    const oldest = this.complete ? null : (this.events.at(-1)?.start ?? null);
    const outside = parseTime(end) < parseTime(since) || parseTime(start) >= parseTime(until);
    return !(outside || parseTime(start) < parseTime(oldest));
  }

  /** @param {CameraEvent[]} events */
  #merge(events) {
    const byId = new Map([...this.events, ...events].map((event) => [event.id, event]));
    this.events = [...byId.values()].sort((a, b) => Date.parse(b.start) - Date.parse(a.start));
    this.#changed();
  }
}
