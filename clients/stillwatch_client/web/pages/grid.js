// Every camera at once.

import { arrange, h, setText } from "../dom.js";
import { watchCameras } from "../feeds.js";
import { bitRate, frameRate } from "../format.js";
import { within } from "../lifetime.js";
import { link } from "../links.js";
import { activity } from "../parts/activity.js";
import { emptyState } from "../parts/controls.js";
import { CameraScreen } from "../parts/screen.js";
import { viewSwitches } from "../parts/view-switches.js";

/** @import {Camera} from "../types.js" */

/** @param {import("../page.js").Visit} visit */
export function show({ root, session, signal }) {
  const summary = h("p", { class: "muted" });
  const grid = h("ul", { class: "grid", "aria-label": "Cameras" });
  const adder = h("a", { class: "button primary", href: link("settings", "new-camera") }, "Add camera");
  const nothing = emptyState(
    "camera",
    "No cameras yet",
    session?.role === "admin" ? adder : "An administrator can add one.",
  );
  nothing.hidden = true;
  root.append(
    h(
      "div",
      { class: "heading" },
      h("div", {}, h("h1", {}, "Live"), summary),
      h("div", { class: "tools" }, ...viewSwitches()),
    ),
    h("div", { class: "with-activity" }, h("div", {}, grid, nothing), activity(signal)),
  );

  /** @type {Map<string, Tile>} */
  let tiles = new Map();
  watchCameras(signal, (cameras) => {
    const size = cameras.length === 1 ? "large" : "small";
    const before = tiles;
    tiles = new Map();
    for (const camera of cameras) {
      const key = `${size} ${camera.name}`;
      const tile = before.get(key) ?? new Tile(camera.name, size, signal);
      tile.update(camera);
      tiles.set(key, tile);
    }
    for (const [key, tile] of before) if (!tiles.has(key)) tile.close();
    arrange(
      grid,
      Array.from(tiles.values(), (tile) => tile.element),
    );
    grid.style.setProperty("--columns", String(Math.min(Math.ceil(Math.sqrt(cameras.length)), 5)));
    grid.style.setProperty("--aspect", String(usualAspect(cameras)));
    nothing.hidden = cameras.length > 0;
    setText(summary, summarise(cameras));
  });
}

class Tile {
  #rates = h("span", { class: "rates muted" });
  #life;
  #screen;

  /**
   * @param {string} name
   * @param {"small" | "large"} size
   * @param {AbortSignal} signal
   */
  constructor(name, size, signal) {
    this.#life = within(signal);
    this.#screen = new CameraScreen(name, size, this.#life.signal);
    const caption = h("div", { class: "caption" }, h("span", { class: "dot" }), h("h2", {}, name), this.#rates);
    const tile = h("a", { class: "tile card", href: link("cameras", name) }, this.#screen.element, caption);
    this.element = h("li", { "data-camera": name }, tile);
  }

  /** @param {Camera} camera */
  update(camera) {
    this.#screen.update(camera);
    this.element.classList.toggle("online", camera.online);
    const shown = this.#screen.player.displayedFps;
    const filled = shown > camera.fps * 1.3 + 1;
    const frames = filled ? `${Math.round(camera.fps)} → ${frameRate(shown)}` : frameRate(camera.fps);
    setText(this.#rates, camera.online ? `${frames} · ${bitRate(camera.kbps)}` : "");
    this.#rates.title = `${frameRate(camera.fps)} received, ${frameRate(shown)} displayed`;
  }

  close() {
    this.#life.abort();
  }
}

/**
 * Tiles share one shape, so that rows line up: the median of the cameras' own.
 * @param {Camera[]} cameras
 */
function usualAspect(cameras) {
  const aspects = cameras.flatMap(({ width, height }) => (width && height ? width / height : []));
  return Math.min(Math.max(aspects.sort((a, b) => a - b)[aspects.length >> 1] ?? 16 / 9, 0.75), 2.4);
}

/** @param {Camera[]} cameras */
function summarise(cameras) {
  if (cameras.length === 0) return "";
  const online = cameras.filter((camera) => camera.online);
  const kbps = online.reduce((sum, camera) => sum + camera.kbps, 0);
  return `${online.length} of ${cameras.length} online · ${bitRate(kbps)}`;
}
