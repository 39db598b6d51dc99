// An event's clip, in a dialog over whatever page is open.

import { h, setText } from "../dom.js";
import { clockTime } from "../format.js";
import { icon } from "../icons.js";
import { within } from "../lifetime.js";
import { timelineLink } from "../links.js";
import { iconButton } from "../parts/controls.js";
import { openDialog } from "../parts/dialog.js";
import { placeOf, titleOf } from "../parts/event-summary.js";
import { now, parseTime, rfc3339, SECOND } from "../times.js";
import { exportUrl } from "./archive.js";
import { playbackPanel } from "./playback-panel.js";
import { Playhead } from "./playhead.js";

/** @import {CameraEvent} from "../types.js" */

const MARGIN = 2 * SECOND;
const BEFORE_OFFLINE = 10 * SECOND;

/**
 * What there is to see of an event: of an outage, the last seconds before it. It has no end while the event goes on.
 * @param {CameraEvent} event
 */
export function clipOf({ kind, start, end }) {
  const first = parseTime(start);
  if (kind === "offline") return { start: first - BEFORE_OFFLINE, end: first + MARGIN };
  return { start: first - MARGIN, end: end ? parseTime(end) + MARGIN : Infinity };
}

/**
 * @param {CameraEvent} first
 * @param {() => CameraEvent[]} listed the events to move between, newest first
 * @param {AbortSignal} signal
 */
export function playClip(first, listed, signal) {
  const dialog = openDialog("", signal);
  const [earlier, later] = [
    iconButton("back", "Earlier event", () => move(1)),
    iconButton("forward", "Later event", () => move(-1)),
  ];
  const content = h("div", { class: "stack" });
  let current = first;
  let turn = within(dialog.signal);
  dialog.element.classList.add("clip");
  dialog.heading.after(earlier, later);

  /** @param {number} by */
  function neighbour(by) {
    const index = listed().findIndex(({ id }) => id === current.id);
    return index < 0 ? undefined : listed()[index + by];
  }

  /** @param {number} by */
  function move(by) {
    const event = neighbour(by);
    if (event) show(event);
  }

  /** @param {CameraEvent} event */
  function show(event) {
    current = event;
    turn.abort();
    turn = within(dialog.signal);
    setText(dialog.heading, `${titleOf(event)} · ${placeOf(event)}`);
    earlier.ariaDisabled = String(!neighbour(1));
    later.ariaDisabled = String(!neighbour(-1));
    const about = h(
      "p",
      { class: "muted" },
      [`Began ${clockTime(event.start)}`, event.detail].filter(Boolean).join(" · "),
    );
    content.replaceChildren(...(event.camera ? player(event.camera, event, about, turn.signal) : [about]));
  }

  show(first);
  dialog.fill(content);
}

/**
 * @param {string} camera
 * @param {CameraEvent} event
 * @param {HTMLElement} about
 * @param {AbortSignal} signal
 */
function player(camera, event, about, signal) {
  const { start, end } = clipOf(event);
  const playhead = new Playhead(camera, signal);
  const slider = h("input", { type: "range", step: 0.1, "aria-label": "Position in the clip" });
  slider.oninput = () => playhead.seek(start + slider.valueAsNumber * SECOND);
  const download = h("a", { class: "button", download: true }, icon("download"), "Save clip");
  const timeline = h("a", { class: "button" }, icon("clock"), "Open in timeline");
  playhead.addEventListener("change", () => {
    const last = Number.isFinite(end) ? end : Math.max(now(), playhead.time);
    slider.max = String((last - start) / SECOND);
    slider.value = String((playhead.time - start) / SECOND);
    timeline.href = timelineLink(camera, rfc3339(playhead.time));
    if (playhead.coding) download.href = exportUrl(camera, { start, end: last }, "mp4").href;
  });
  const playOrReplay = () => playhead.play(playhead.time > end - MARGIN || !playhead.coding ? start : playhead.time);
  const element = playbackPanel(playhead, slider, playOrReplay);
  playhead.end = end;
  playhead.play(start);
  return [element, h("div", { class: "actions" }, about, timeline, download)];
}
