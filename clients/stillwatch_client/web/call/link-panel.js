// The sliders, presets and trace that set the modelled link. It is the room's, so they follow the other person's too.

import { h, setText } from "../dom.js";
import { bitRate, duration } from "../format.js";

/** @import {Conditions, Report} from "./connection.js" */

const MAX_TRACE_BYTES = 60000;
const SETTLE_MS = 1000; // a report that crosses a change must not pull the slider back

/** @type {Record<string, string>} */
const PRESET_NAMES = { "2g": "2G", "3g": "3G", satellite: "Satellite", "poor-wifi": "Poor Wi-Fi" };

const milliseconds = (/** @type {number} */ seconds) => `${Math.round(seconds * 1000)} ms`;
const thousandths = (/** @type {number[]} */ ...values) => values.map((value) => value / 1000);

/** @type {{field: string, label: string, stops: number[], show: (value: number) => string}[]} */
const SLIDERS = [
  {
    field: "bandwidth_bps",
    label: "Bandwidth",
    stops: [0, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1000, 2000].map((kbps) => kbps * 1000),
    show: (bps) => (bps ? bitRate(bps / 1000) : "Outage"),
  },
  {
    field: "delay_s",
    label: "Delay, one way",
    stops: thousandths(0, 20, 40, 60, 100, 150, 200, 300, 400, 600, 800, 1000),
    show: milliseconds,
  },
  { field: "jitter_s", label: "Jitter", stops: thousandths(0, 5, 15, 30, 40, 60, 100, 200), show: milliseconds },
  {
    field: "loss",
    label: "Loss",
    stops: thousandths(0, 5, 10, 20, 30, 50, 100, 150, 200),
    show: (share) => share.toLocaleString(undefined, { style: "percent", maximumFractionDigits: 1 }),
  },
  { field: "burst", label: "Losses in a run", stops: [1, 2, 3, 4, 6, 8, 12], show: String },
  { field: "queue_s", label: "Queue", stops: thousandths(50, 100, 300, 500, 1000, 2000, 5000), show: milliseconds },
];

export class LinkPanel {
  problem = h("p", { class: "problem", role: "alert" });
  #traceNote = h("span", { class: "muted" });
  #touchedAt = -SETTLE_MS;
  #send;
  #sliders;
  #presets;

  /**
   * @param {Record<string, Conditions>} presets
   * @param {(command: {link: Conditions} | ArrayBuffer) => void} send
   */
  constructor(presets, send) {
    this.#send = send;
    this.#sliders = SLIDERS.map((slider) => {
      const input = h("input", { type: "range", max: slider.stops.length - 1, "aria-label": slider.label });
      input.oninput = () => this.#change({ [slider.field]: slider.stops[input.valueAsNumber] });
      return { ...slider, input, text: h("strong") };
    });
    this.#presets = Object.entries(presets).map(([name, link]) => {
      const onclick = () => this.#change(link);
      return { link, button: h("button", { type: "button", class: "button", onclick }, PRESET_NAMES[name] ?? name) };
    });
    const file = h("input", { type: "file", accept: ".csv,.tsv,.txt", hidden: true });
    file.onchange = () => this.#play(file);
    const choose = h("button", { type: "button", class: "button", onclick: () => file.click() }, "Play a CSV trace…");
    this.element = h(
      "section",
      { class: "link-panel card stack" },
      h("div", {}, h("h2", {}, "The modelled link"), h("p", { class: "muted" }, "The same in each direction")),
      h("div", { class: "presets" }, ...this.#presets.map(({ button }) => button)),
      ...this.#sliders.map(({ label, text, input }) => h("div", { class: "slider" }, label, text, input)),
      h("div", { class: "trace" }, choose, file, this.#traceNote),
      this.problem,
    );
  }

  /** @param {Report} report */
  update({ link, trace_left_s }) {
    if (performance.now() - this.#touchedAt > SETTLE_MS) this.#show(link);
    setText(this.#traceNote, trace_left_s ? `Trace: ${duration(trace_left_s * 1000)} left` : "");
    for (const preset of this.#presets) {
      const chosen = Object.keys(link).every((field) => link[field] === preset.link[field]);
      preset.button.setAttribute("aria-pressed", String(chosen));
    }
  }

  /** @param {Conditions} link */
  #show(link) {
    for (const { field, stops, show, input, text } of this.#sliders.filter(({ field }) => field in link)) {
      input.valueAsNumber = stops.findLastIndex((stop) => stop <= link[field]);
      input.setAttribute("aria-valuetext", show(link[field]));
      setText(text, show(link[field]));
    }
  }

  /** @param {Conditions} link */
  #change(link) {
    this.#touchedAt = performance.now();
    setText(this.problem, "");
    this.#show(link);
    this.#send({ link });
  }

  /** @param {HTMLInputElement} input */
  async #play(input) {
    const file = input.files?.[0];
    if (!file) return;
    const fits = file.size <= MAX_TRACE_BYTES;
    setText(this.problem, fits ? "" : `A trace may be at most ${MAX_TRACE_BYTES / 1000} kB.`);
    if (fits) this.#send(await file.arrayBuffer());
    input.value = ""; // so that the same file can be played again
  }
}
