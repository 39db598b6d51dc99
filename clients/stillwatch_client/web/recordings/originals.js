// The originals that a camera's worker keeps: "Get original", and how each fetch is going.

import { ApiError, api, cameraPath, messageOf } from "../api.js";
import { h, setText } from "../dom.js";
import { capitalised, clockTime, duration } from "../format.js";
import { keepTrying, sleep, within } from "../lifetime.js";
import { iconButton } from "../parts/controls.js";
import { button } from "../parts/forms.js";
import { askForOriginal, fetchOriginals } from "./archive.js";

/** @import {Fetch, TimeRange} from "./archive.js" */

const BUSY_MS = 700;
const IDLE_MS = 5000;
const MOST_SHOWN = 5;
const STATES = { waiting: "Waiting for the camera", fetching: "Fetching", done: "Fetched", gone: "Gone" };

/**
 * It stays hidden for a camera that keeps nothing.
 * @param {string} camera
 * @param {() => TimeRange} wanted
 * @param {AbortSignal} signal
 * @param {{held: (spans: TimeRange[]) => void, arrived: () => void}} listeners
 */
export function originalsPanel(camera, wanted, signal, listeners) {
  const problem = h("p", { class: "problem", role: "alert" });
  const list = h("ul", { class: "fetches" });
  const about = h(
    "p",
    { class: "muted" },
    "The camera keeps its full picture. Get a span that you mark, or this minute.",
  );
  const get = button("Get original", () => act(askForOriginal(camera, wanted())), "primary");
  const element = h(
    "section",
    { class: "card panel stack", "aria-label": "Originals", hidden: true },
    ...[h("h2", {}, "Originals"), h("div", { class: "actions" }, about, get), problem, list],
  );
  let pause = within(signal);
  let newestDone = "";

  /** @param {Promise<unknown>} request */
  async function act(request) {
    setText(problem, "");
    await request.catch((error) => setText(problem, capitalised(messageOf(error))));
    pause.abort();
  }

  /** @param {Fetch} fetch */
  function row(fetch) {
    const { id, start, end, state, detail, bytes_done, bytes_total } = fetch;
    const cancel = () => act(api(cameraPath(camera, `originals/${id}`), { method: "DELETE" }));
    const progress = h("progress", bytes_total ? { max: bytes_total, value: bytes_done } : {});
    const size = bytes_total ? `${(bytes_done / 1e6).toFixed(1)} of ${(bytes_total / 1e6).toFixed(1)} MB` : "";
    return h(
      "li",
      { "data-state": state },
      h("span", {}, `${clockTime(start / 1000)}, ${duration((end - start) / 1000)}`),
      h("span", { class: "muted" }, [STATES[state], state === "gone" ? "" : size, detail].filter(Boolean).join(" · ")),
      ...(isUnfinished(fetch) ? [progress, iconButton("close", "Cancel this fetch", cancel)] : []),
    );
  }

  keepTrying(signal, async () => {
    while (!signal.aborted) {
      pause = within(signal);
      const { held, items } = await fetchOriginals(camera, signal).catch((error) => {
        if (error instanceof ApiError && error.status === 404) return { held: [], items: [] }; // a removed camera
        throw error;
      });
      element.hidden = held.length + items.length === 0;
      list.replaceChildren(...items.slice(0, MOST_SHOWN).map(row));
      listeners.held(held);
      const done = items.find(({ state }) => state === "done")?.id ?? "none";
      if (newestDone && done !== newestDone) listeners.arrived();
      newestDone = done;
      await sleep(items.some(isUnfinished) ? BUSY_MS : IDLE_MS, pause.signal);
    }
  });
  return element;
}

/** @param {Fetch} fetch */
function isUnfinished({ state }) {
  return state === "waiting" || state === "fetching";
}
