// Looks for cameras from the service's machine, and fills a form with the chosen stream and its sub stream.

import { api, messageOf } from "../api.js";
import { h } from "../dom.js";
import { capitalised } from "../format.js";

/** @typedef {{format: string?, width: number?, height: number?, fps: number?}} Facts */
/** @typedef {{source: string, sub_source: string?} & Facts} Stream */
/** @typedef {{name: string, address: string, streams: Stream[], needs_password: boolean, problem: string?}} Found */

const NOTHING = "No camera was found. ONVIF may need switching on in the camera, and a search crosses no router.";

/**
 * @param {import("./source-fields.js").SourceFields} inputs
 * @param {AbortSignal} signal
 */
export function discoveryPanel(inputs, signal) {
  const status = h("p", { class: "muted", role: "status" });
  const list = h("ul", { "aria-label": "Cameras found" });
  const button = h("button", { type: "button", class: "button" }, "Find cameras");

  /**
   * @param {HTMLButtonElement} pressed
   * @param {object} body
   * @param {(cameras: Found[]) => void} show
   */
  async function search(pressed, body, show) {
    pressed.disabled = true;
    status.textContent = "Looking…";
    try {
      const { items } = await api("discovery", { method: "POST", body, signal });
      status.textContent = items.length ? "Choose the stream to record." : NOTHING;
      show(items);
    } catch (error) {
      status.textContent = capitalised(messageOf(error));
    }
    pressed.disabled = false;
  }

  /** @param {Found} camera */
  function row(camera) {
    /** @param {Stream} stream */
    function choice(stream) {
      const sub = camera.streams.find(({ source }) => source === stream.sub_source);
      const label = sub ? `${describe(stream)}, with sub stream ${describe(sub)}` : describe(stream);
      const onclick = () => inputs.fill(stream);
      return h("button", { type: "button", class: "button", title: stream.source, onclick }, label);
    }

    const again = h("button", { type: "button", class: "button" }, "Ask with the password below");
    const item = h(
      "li",
      {},
      h("strong", {}, camera.name),
      h("span", { class: "muted" }, camera.address),
      camera.problem && h("span", {}, `No streams: ${camera.problem}`),
      h("div", {}, camera.needs_password && again, ...camera.streams.map(choice)),
    );
    again.onclick = () => {
      if (!inputs.user.value) {
        status.textContent = "Fill in the camera's user name and password, and ask again.";
        inputs.user.focus();
        return;
      }
      const body = { address: camera.address, user: inputs.user.value, password: inputs.password.value };
      search(again, body, (asked) => item.replaceWith(...asked.map((found) => row({ ...found, name: camera.name }))));
    };
    return item;
  }

  button.onclick = () => search(button, {}, (cameras) => list.replaceChildren(...cameras.map(row)));
  return h("div", { class: "discovery" }, button, status, list);
}

/** @param {Facts} stream */
function describe({ format, width, height, fps }) {
  return [format, width && `${width}×${height}`, fps && `${fps} fps`].filter(Boolean).join(" ") || "Its stream";
}
