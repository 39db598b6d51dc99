// A camera's recordings along time.

import { api } from "../api.js";
import { h } from "../dom.js";
import { within } from "../lifetime.js";
import { emptyState, field } from "../parts/controls.js";
import { select } from "../parts/forms.js";
import { heading } from "../parts/heading.js";
import { TimeField } from "../parts/time-field.js";
import { fetchTimeline } from "../recordings/archive.js";
import { RecordingsBrowser } from "../recordings/browser.js";
import { parseTime } from "../times.js";

/** @param {import("../page.js").Visit} visit */
export async function show({ root, query, signal }) {
  const title = heading({
    title: "Timeline",
    summary: `Times are local (${Intl.DateTimeFormat().resolvedOptions().timeZone})`,
  });
  root.append(title);
  /** @type {import("../types.js").Camera[]} */
  const cameras = (await api("cameras", { signal })).items;
  const name = query.get("camera") ?? cameras[0]?.name;
  if (!name) return root.append(emptyState("camera", "No cameras yet", "Their recordings will show up here."));
  /** @type {[string, string][]} */
  const choices = cameras.map(({ name }) => [name, name]);
  if (!cameras.some((camera) => camera.name === name)) {
    await fetchTimeline(name, { start: 0, end: 0 }, signal); // throws, unless it was removed and has left recordings
    choices.push([name, `${name} (removed)`]);
  }

  let turn = within(signal);
  let browser = new RecordingsBrowser(name, query.get("zoom") ?? "", turn.signal);
  const camera = select(choices, name, { onchange: switchCamera });

  /** The time stays, since whoever walked past one camera may be on the next. */
  function switchCamera() {
    const { element, place } = browser;
    turn.abort();
    turn = within(signal);
    browser = new RecordingsBrowser(camera.value, place.zoom, turn.signal);
    element.replaceWith(browser.element);
    browser.goTo(parseTime(place.at));
  }

  const goTo = new TimeField("Go to", (time) => time && browser.goTo(time));
  title.append(h("div", { class: "filters" }, field("Camera", camera), goTo.element));
  root.append(browser.element);
  const at = parseTime(query.get("at"));
  if (at > 0) browser.goTo(at);
  else await browser.goToLatest();
  goTo.value = parseTime(browser.place.at); // changing the hour is quicker than typing a whole date
}
