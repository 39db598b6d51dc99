// Picks a span of the recordings, and saves it.

import { messageOf } from "../api.js";
import { h, setText } from "../dom.js";
import { capitalised, duration } from "../format.js";
import { icon } from "../icons.js";
import { sleep, within } from "../lifetime.js";
import { button } from "../parts/forms.js";
import { TimeField } from "../parts/time-field.js";
import { covered, exportUrl, fetchTimeline } from "./archive.js";

/** @import {TimeRange} from "./archive.js" */

const SETTLE_MS = 200;
const INVITATION = "Mark a start and an end, or hold Shift and drag along the timeline.";

/**
 * @param {string} camera
 * @param {{time: number}} playhead
 * @param {AbortSignal} signal
 * @param {() => void} changed
 */
export function exportPanel(camera, playhead, signal, changed) {
  /** @type {TimeRange} */
  const chosen = { start: Number.NaN, end: Number.NaN };
  const from = new TimeField("From", (start) => update({ start }));
  const to = new TimeField("To", (end) => update({ end }));
  const status = h("p", { class: "muted", role: "status" }, INVITATION);
  const mp4 = h("a", { class: "button primary", download: true, title: "For any player" }, icon("download"), "MP4");
  const stw = h("a", { class: "button", download: true, title: "Exactly as recorded" }, icon("download"), "Exact .stw");
  const title = "The camera's own picture and sound, not coded again";
  const copy = h("a", { class: "button", download: true, title, hidden: true }, icon("download"), "Original");
  let turn = within(signal);

  /** @param {Partial<TimeRange>} ends */
  function choose(ends) {
    update(ends);
    [from.value, to.value] = [chosen.start, chosen.end];
  }

  /** @param {Partial<TimeRange>} ends */
  function update(ends) {
    Object.assign(chosen, ends);
    changed();
    turn.abort();
    turn = within(signal);
    for (const link of [mp4, copy, stw]) link.removeAttribute("href");
    if (chosen.start <= chosen.end) offer(turn.signal);
    else setText(status, chosen.start > chosen.end ? "The end is before the start." : INVITATION);
  }

  /**
   * Looks first, since a download that fails tells nobody why.
   * @param {AbortSignal} signal
   */
  async function offer(signal) {
    await sleep(SETTLE_MS, signal);
    try {
      const { spans, gaps } = await fetchTimeline(camera, chosen, signal);
      if (spans.length === 0) return setText(status, "Nothing is recorded in this span.");
      const [recorded, whole] = [covered(spans, chosen), chosen.end - chosen.start].map((us) => duration(us / 1000));
      const share = recorded === whole ? `${whole} of video` : `${recorded} of video in ${whole}`;
      setText(status, gaps.length ? `${share}. Some was lost.` : `${share}.`);
      mp4.href = exportUrl(camera, chosen, "mp4").href;
      copy.href = exportUrl(camera, chosen, "mp4", true).href;
      copy.hidden = !spans.some(({ mode }) => mode === "original");
      stw.href = exportUrl(camera, chosen, "stw").href;
    } catch (error) {
      if (!signal.aborted) setText(status, capitalised(messageOf(error)));
    }
  }

  const element = h(
    "section",
    { class: "card panel stack export", "aria-label": "Export" },
    h("h2", {}, "Export"),
    h(
      "div",
      { class: "columns" },
      h(
        "div",
        { class: "end" },
        from.element,
        button("Start here", () => choose({ start: playhead.time })),
      ),
      h(
        "div",
        { class: "end" },
        to.element,
        button("End here", () => choose({ end: playhead.time })),
      ),
    ),
    h("div", { class: "actions" }, status, mp4, copy, stw),
  );
  return { element, chosen, choose };
}
