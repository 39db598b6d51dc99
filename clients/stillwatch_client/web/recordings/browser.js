// One camera's timeline page: the playback panel, the range in view with its events, and the export.

import { api, messageOf } from "../api.js";
import { h, setText } from "../dom.js";
import { capitalised, duration } from "../format.js";
import { keepTrying, onAbort, sleep, within } from "../lifetime.js";
import { remember } from "../links.js";
import { emptyState, iconButton } from "../parts/controls.js";
import { EventList } from "../parts/event-summary.js";
import { button, select } from "../parts/forms.js";
import { DAY, HOUR, MINUTE, now, rfc3339 } from "../times.js";
import { covered, fetchTimeline } from "./archive.js";
import { clipOf } from "./clip.js";
import { exportPanel } from "./export-panel.js";
import { originalsPanel } from "./originals.js";
import { playbackPanel } from "./playback-panel.js";
import { Playhead } from "./playhead.js";
import { TimelineBar } from "./timeline-bar.js";

/** @import {Timeline} from "./archive.js" */

const WIDTHS = {
  "2 min": 2 * MINUTE,
  "10 min": 10 * MINUTE,
  "1 hour": HOUR,
  "6 hours": 6 * HOUR,
  "24 hours": DAY,
  "7 days": 7 * DAY,
};
const LEGEND = { recorded: "Recorded", original: "Original", held: "At the camera", motion: "Motion", lost: "Lost" };
const MOST_EVENTS = 200;
const BUCKET_PX = 3;

export class RecordingsBrowser {
  #zoom;
  #note = h("span", { class: "note", role: "status" });
  #bar = new TimelineBar({ seek: (time) => this.#playhead.seek(time), select: (range) => this.#export.choose(range) });
  #events = new EventList("events", (event) => this.#play(event));
  #quiet = emptyState("motion", "No events", "None began in the time shown.");
  #cut = h("p", { class: "muted panel", hidden: true }, `These are the newest ${MOST_EVENTS}. Zoom in for the others.`);
  /** @type {Playhead} */
  #playhead;
  /** @type {ReturnType<typeof exportPanel>} */
  #export;
  #watch;
  #camera;
  #signal;

  /**
   * @param {string} camera
   * @param {string} zoom one of WIDTHS
   * @param {AbortSignal} signal
   */
  constructor(camera, zoom, signal) {
    this.#camera = camera;
    this.#signal = signal;
    this.#watch = within(signal);
    this.#playhead = new Playhead(camera, signal);
    this.#export = exportPanel(camera, this.#playhead, signal, () => this.#markSelection());
    this.#zoom = select(
      Object.entries(WIDTHS).map(([label, width]) => [String(width), label]),
      Object.values(WIDTHS).includes(Number(zoom)) ? zoom : String(HOUR),
      { "aria-label": "Time shown", onchange: () => this.#centre(this.#playhead.time) },
    );
    const player = h("div", { class: "card recordings" }, playbackPanel(this.#playhead, this.#scrubber()));
    const originals = originalsPanel(camera, () => this.#marked(), signal, {
      held: (spans) => this.#bar.drawHeld(spans),
      arrived: () => this.#playhead.running || this.goTo(this.#playhead.time),
    });
    const events = [h("h2", {}, "Events in view"), this.#events.element, this.#quiet, this.#cut];
    this.#quiet.hidden = true;
    this.element = h(
      "div",
      { class: "with-activity" },
      h("div", { class: "stack" }, player, originals, this.#export.element),
      h("aside", { class: "activity card", "aria-label": "Events" }, ...events),
    );
    this.#followPlayhead();
  }

  /** Where it is, for a link back to the same place. */
  get place() {
    return { camera: this.#camera, at: rfc3339(this.#playhead.time), zoom: this.#zoom.value };
  }

  /** @param {number} time */
  goTo(time) {
    this.#centre(time);
    this.#playhead.seek(time);
  }

  async goToLatest() {
    const { spans, earlier } = await fetchTimeline(this.#camera, { start: now(), end: now() + MINUTE }, this.#signal);
    this.goTo(spans.at(-1)?.end || earlier || now());
  }

  #scrubber() {
    const legend = Object.entries(LEGEND).map(([look, label]) => h("span", { class: `key ${look}` }, label));
    const view = h(
      "div",
      { class: "view" },
      iconButton("back", "Show earlier", () => this.#pan(-1)),
      h("span", { class: "field" }, this.#zoom),
      iconButton("forward", "Show later", () => this.#pan(1)),
    );
    const bar = h("div", { class: "track-bar" }, view, h("p", { class: "legend muted" }, this.#note, ...legend));
    return h("div", { class: "scrubber" }, this.#bar.element, bar);
  }

  #followPlayhead() {
    let noting = 0;
    let before = 0;
    onAbort(this.#signal, () => clearTimeout(noting));
    this.#playhead.addEventListener("change", () => {
      const { time } = this.#playhead;
      const outside = (/** @type {number} */ time) => time < this.#bar.view.start || time > this.#bar.view.end;
      // While it plays out of sight, the user is looking elsewhere on purpose.
      if (time !== before && outside(time) && !(this.#playhead.running && outside(before))) this.#centre(time);
      this.#bar.time = before = time;
      clearTimeout(noting); // browsers limit how often the address may change
      noting = setTimeout(() => remember(this.place), 300);
    });
  }

  /** @param {import("../types.js").CameraEvent} event */
  #play(event) {
    const { start, end } = clipOf(event);
    this.#export.choose({ start, end: Math.min(end, now()) });
    this.#playhead.play(start);
    this.#playhead.element.scrollIntoView({ block: "nearest" });
  }

  /** @param {number} direction */
  #pan(direction) {
    this.#centre(direction < 0 ? this.#bar.view.start : this.#bar.view.end);
  }

  /** @param {number} time */
  #centre(time) {
    const width = Number(this.#zoom.value);
    const end = Math.min(time + width / 2, Math.max(now(), time) + width / 10);
    this.#bar.view = { start: end - width, end };
    this.#bar.draw(null);
    this.#markSelection();
    setText(this.#note, "Loading…");
    this.#watch.abort();
    this.#watch = within(this.#signal);
    keepTrying(this.#watch.signal, async (signal) => {
      if (!document.hidden) await this.#refresh(signal);
      await sleep(Math.min(Math.max(width / 1e6, 3000), 60_000), signal); // about a pixel's worth of time
    });
  }

  /** The span that is marked, or else the minute around the playhead. */
  #marked() {
    const [{ chosen }, { time }] = [this.#export, this.#playhead];
    return chosen.start <= chosen.end ? chosen : { start: time - MINUTE / 2, end: Math.min(time + MINUTE / 2, now()) };
  }

  #markSelection() {
    this.#bar.selection = this.#export.chosen;
  }

  /** @param {AbortSignal} signal */
  async #refresh(signal) {
    const { view, element } = this.#bar;
    const query = { camera: this.#camera, since: rfc3339(view.start), until: rfc3339(view.end), limit: MOST_EVENTS };
    try {
      const [timeline, events] = await Promise.all([
        fetchTimeline(this.#camera, view, signal, Math.ceil(element.clientWidth / BUCKET_PX) || 1),
        api("events", { query: { ...query, overlapping: true }, signal }),
      ]);
      this.#bar.draw(timeline);
      this.#describe(timeline);
      this.#events.show(events.items);
      this.#quiet.hidden = events.items.length > 0;
      this.#cut.hidden = !events.next;
    } catch (error) {
      if (!signal.aborted) this.#note.replaceChildren(h("span", { class: "problem" }, capitalised(messageOf(error))));
    }
  }

  /** @param {Timeline} timeline */
  #describe({ spans, gaps, earlier, later, recording }) {
    const length = (/** @type {typeof spans | typeof gaps} */ parts) => duration(covered(parts, this.#bar.view) / 1000);
    const jump = (/** @type {string} */ label, /** @type {number} */ time) =>
      time && spans.length === 0 ? [button(label, () => this.goTo(time), "quiet")] : [];
    const recorded = spans.length
      ? `${length(spans)} recorded${recording === "events" ? ", around events" : ""}`
      : "Nothing recorded";
    const text = gaps.length ? `${recorded} · ${length(gaps)} lost` : recorded;
    if (this.#note.firstChild?.textContent === text) return;
    this.#note.replaceChildren(text, ...jump("Earlier recording", earlier), ...jump("Later recording", later));
  }
}
