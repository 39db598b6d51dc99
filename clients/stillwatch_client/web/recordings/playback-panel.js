// A playhead's picture and controls, with its time and what the recording guarantees there.

import { h, setText } from "../dom.js";
import { capitalised, errorBound } from "../format.js";
import { icon } from "../icons.js";
import { iconButton, muteButton } from "../parts/controls.js";
import { select } from "../parts/forms.js";
import { dayName, localTime, PARTS } from "../times.js";

/** @import {Playhead} from "./playhead.js" */

const SPEEDS = [0.25, 0.5, 1, 2, 4, 8, 16];
const NOTHING = "Nothing is recorded at this time";

/**
 * @param {Playhead} playhead
 * @param {HTMLElement} scrubber goes between the picture and the controls
 * @param {() => void} start what Play does
 */
export function playbackPanel(playhead, scrubber, start = () => playhead.play()) {
  const [headline, reason] = [h("strong"), h("span")];
  const screen = h(
    "div",
    { class: "screen" },
    playhead.element,
    h("div", { class: "notice", role: "status" }, headline, reason),
  );
  const [clock, day] = [h("strong"), h("span", { class: "muted" })];
  const [mode, bound] = [h("span", { class: "badge" }), h("span", { class: "muted" })];
  const playOrPause = () => (playhead.running ? playhead.pause() : start());
  const play = h("button", { type: "button", class: "button primary play", onclick: playOrPause });
  const speed = select(
    SPEEDS.map((times) => [String(times), `${times}×`]),
    "1",
    { "aria-label": "Speed" },
  );
  speed.onchange = () => {
    playhead.speed = Number(speed.value);
  };
  const mute = muteButton(playhead);
  const controls = h(
    "div",
    { class: "playback-controls" },
    iconButton("stepBack", "Previous frame", () => playhead.step(-1)),
    play,
    iconButton("stepOn", "Next frame", () => playhead.step(1)),
    h("span", { class: "field" }, speed),
    mute,
    document.fullscreenEnabled && iconButton("expand", "Full screen", () => screen.requestFullscreen()),
    h("p", { class: "clock" }, clock, day),
    h("p", { class: "coding", title: "How far any sample may be from the camera's, in levels of 255" }, mode, bound),
  );

  function draw() {
    const { state, running, time, coding, problem } = playhead;
    screen.dataset.state = state;
    setText(headline, { loading: "Loading…", nothing: NOTHING, failed: "Cannot play", still: "", playing: "" }[state]);
    setText(reason, state === "failed" ? capitalised(problem) : "");
    setText(clock, localTime(time, { ...PARTS.seconds, fractionalSecondDigits: running ? undefined : 3 }));
    setText(day, dayName(time));
    mute.hidden = !playhead.hasSound;
    mode.hidden = !coding;
    setText(mode, capitalised(coding?.mode ?? ""));
    setText(bound, coding ? errorBound(coding) || "no error bound" : "");
    const label = running ? "Pause" : "Play";
    if (play.ariaLabel !== label) play.replaceChildren(icon(running ? "pause" : "play"));
    play.ariaLabel = play.title = label;
  }

  /** @type {Record<string, () => void>} */
  const keys = { " ": playOrPause, k: playOrPause, ",": () => playhead.step(-1), ".": () => playhead.step(1) };
  /** @param {KeyboardEvent} event */
  function onkeydown(event) {
    const taken = /** @type {Element} */ (event.target).matches(event.key === " " ? "button, select" : "select");
    if (taken || event.ctrlKey || event.metaKey || !keys[event.key]) return;
    event.preventDefault();
    keys[event.key]();
  }

  playhead.element.onclick = playOrPause;
  playhead.addEventListener("change", draw);
  return h("div", { class: "playback", onkeydown }, screen, scrubber, controls);
}
