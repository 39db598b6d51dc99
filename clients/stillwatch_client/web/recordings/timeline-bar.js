// The timeline itself: what is recorded, how much moved, what is lost, and where the playhead is.

import { h, svg } from "../dom.js";
import { DAY, dayAt, HOUR, localTime, MINUTE, now, PARTS, SECOND, zoneOffset } from "../times.js";

/** @import {TimeRange, Timeline} from "./archive.js" */

const TICK_STEPS = [
  10 * SECOND,
  MINUTE,
  2 * MINUTE,
  5 * MINUTE,
  15 * MINUTE,
  HOUR,
  3 * HOUR,
  6 * HOUR,
  12 * HOUR,
  DAY,
  2 * DAY,
];
const TICK_ROOM_PX = 76;
const SNAP_PX = 8;
const LOSSES = { spool: "the worker's spool overflowed", disk: "the disk was full" };

export class TimelineBar {
  /** @type {TimeRange} */
  view = { start: 0, end: 1 };
  /** @type {TimeRange[]} */
  #spans = [];
  #time = 0;
  #layers = h("div", { class: "layers" });
  #held = h("div", { class: "layers" });
  /** @type {TimeRange[]} */
  #heldSpans = [];
  #selection = h("div", { class: "selection", hidden: true });
  #needle = h("div", { class: "needle" });
  #hover = h("div", { class: "hover" });
  element = h(
    "div",
    { class: "track", role: "slider", tabindex: 0, "aria-label": "Timeline" },
    ...[this.#layers, this.#held, this.#selection, this.#needle, this.#hover],
  );

  /** @param {{seek: (time: number) => void, select: (range: TimeRange) => void}} listeners */
  constructor({ seek, select }) {
    /** @type {((time: number) => void) | null} */
    let drag = null;
    this.element.onpointerdown = (event) => {
      if (event.button !== 0) return;
      this.element.setPointerCapture(event.pointerId);
      const anchor = this.#timeAt(event);
      drag = event.shiftKey
        ? (time) => select({ start: Math.min(anchor, time), end: Math.max(anchor, time) })
        : (time) => seek(this.#snapped(time));
      drag(anchor);
    };
    this.element.onpointermove = (event) => {
      const time = this.#timeAt(event);
      this.#place(this.#hover, { start: time, end: time }).textContent = localTime(time, PARTS.seconds);
      drag?.(time);
    };
    this.element.onlostpointercapture = () => {
      drag = null;
    };
    this.element.onkeydown = (event) => {
      const time = this.#timeFor(event.key);
      if (time === undefined || event.altKey) return;
      event.preventDefault();
      seek(time);
    };
  }

  /** @param {Timeline | null} timeline null while it loads */
  draw(timeline) {
    const { start, end } = this.view;
    this.#spans = timeline?.spans ?? [];
    const block = (/** @type {string} */ look, /** @type {TimeRange} */ range, title = "") =>
      this.#place(h("div", { class: look, title }), range);
    this.#layers.replaceChildren(
      block("future", { start: now(), end }),
      ...(timeline?.spans ?? []).map((span) =>
        block(span.track === "original" ? "recorded original" : "recorded", span),
      ),
      ...(timeline?.gaps ?? []).map((gap) => block("lost", gap, `Lost: ${LOSSES[gap.reason]}`)),
      activityChart(timeline?.activity ?? []),
      ...ticks(this.view, this.element.clientWidth).map((time) => {
        const label = localTime(
          time,
          time === dayAt(time) ? PARTS.date : time % MINUTE ? PARTS.seconds : PARTS.minutes,
        );
        return this.#place(h("div", { class: "tick" }, label), { start: time, end: time });
      }),
    );
    this.element.ariaValueMin = String(Math.floor(start / SECOND));
    this.element.ariaValueMax = String(Math.ceil(end / SECOND));
    this.time = this.#time;
    this.drawHeld(this.#heldSpans);
  }

  /** @param {TimeRange[]} spans whose originals the camera's worker keeps */
  drawHeld(spans) {
    this.#heldSpans = spans;
    this.#held.replaceChildren(...spans.map((span) => this.#place(h("div", { class: "held" }), span)));
  }

  /** @param {number} time */
  set time(time) {
    this.#time = time;
    this.#place(this.#needle, { start: time, end: time });
    this.element.ariaValueNow = String(Math.floor(time / SECOND));
    this.element.ariaValueText = localTime(time, { ...PARTS.date, ...PARTS.seconds });
  }

  /** @param {TimeRange} range an end that is not chosen yet is NaN */
  set selection({ start, end }) {
    this.#place(this.#selection, { start: start || end, end: end || start });
  }

  /**
   * @param {HTMLElement} element
   * @param {TimeRange} range
   */
  #place(element, { start, end }) {
    const share = (/** @type {number} */ time) => (time - this.view.start) / (this.view.end - this.view.start);
    const [from, to] = [Math.max(share(start), 0), Math.min(share(end), 1)];
    element.hidden = !(from <= to);
    element.style.setProperty("--from", String(from));
    element.style.setProperty("--to", String(to));
    return element;
  }

  /** @param {PointerEvent} event */
  #timeAt({ clientX }) {
    const { left, width } = this.element.getBoundingClientRect();
    const share = Math.min(Math.max((clientX - left) / width, 0), 1);
    return Math.round(this.view.start + share * (this.view.end - this.view.start));
  }

  /**
   * Seen from afar a clip is thinner than a pixel, so a near miss counts as a hit.
   * @param {number} time
   */
  #snapped(time) {
    const reach = (SNAP_PX * (this.view.end - this.view.start)) / this.element.clientWidth;
    const away = (/** @type {TimeRange} */ span) => Math.max(span.start - time, time - span.end, 0);
    const [span] = this.#spans.filter((span) => away(span) <= reach).sort((a, b) => away(a) - away(b));
    if (!span || away(span) === 0) return time;
    return time < span.start || span.end - span.start < reach ? span.start : span.end;
  }

  /** @param {string} key */
  #timeFor(key) {
    const { start, end } = this.view;
    const stride = Math.max((end - start) / 100, 2 * SECOND);
    /** @type {Record<string, number | undefined>} */
    const times = {
      ArrowLeft: this.#time - stride,
      ArrowRight: this.#time + stride,
      PageUp: this.#spans.findLast((span) => span.start < this.#time)?.start,
      PageDown: this.#spans.find((span) => span.start > this.#time)?.start,
      Home: start,
      End: Math.min(end, now()),
    };
    return times[key];
  }
}

/** @param {number[]} levels from 0 to 9 */
function activityChart(levels) {
  const d = levels.map((level, index) => (level ? `M${index} 12h1v${-level - 2}h-1z` : "")).join("");
  const shape = { viewBox: `0 0 ${levels.length || 1} 12`, preserveAspectRatio: "none" };
  return svg("svg", { class: "motion", "aria-hidden": "true", ...shape }, svg("path", { d }));
}

/**
 * Round readings of the local clock, which a clock change shifts.
 * @param {TimeRange} view
 * @param {number} widthPx
 */
function ticks({ start, end }, widthPx) {
  const step = TICK_STEPS.find((step) => (step / (end - start)) * widthPx >= TICK_ROOM_PX) ?? 7 * DAY;
  const grain = Math.min(step, 15 * MINUTE); // every zone's offset is a multiple of this
  const last = end - (0.7 * TICK_ROOM_PX * (end - start)) / widthPx; // a later label would be cut off
  const times = [];
  for (let time = Math.ceil(start / grain) * grain; time < last; time += grain) {
    if ((time + zoneOffset(time)) % step === 0) times.push(time);
  }
  return times;
}
