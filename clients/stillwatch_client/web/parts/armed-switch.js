// The switch that silences alerts. It follows changes made elsewhere, such as in Home Assistant.

import { api } from "../api.js";
import { h, setText } from "../dom.js";
import { every } from "../lifetime.js";

const POLL_MS = 3000;

/** @type {boolean | undefined} kept from page to page, so that the switch does not flicker */
let armed;

/**
 * @param {import("../types.js").Session} session
 * @param {AbortSignal} signal
 */
export function armedSwitch(session, signal) {
  const input = h("input", {
    type: "checkbox",
    role: "switch",
    "aria-label": "Armed",
    disabled: session.role !== "admin",
  });
  const text = h("span", { "aria-hidden": "true" });
  const title = "While disarmed, no alerts are sent. Recording goes on.";
  const element = h("label", { class: "toggle armed", title }, input, text);
  let latest = 0;
  let changing = false;

  function draw() {
    element.hidden = armed === undefined;
    input.checked = Boolean(armed);
    setText(text, armed ? "Armed" : "Disarmed");
  }

  /**
   * After a failure the switch goes back to what the service last said.
   * @param {Parameters<typeof api>[1]} request
   */
  async function ask(request) {
    const turn = ++latest;
    const reply = await api("armed", request).catch(() => null);
    if (turn !== latest) return;
    changing = false;
    armed = reply?.armed ?? armed;
    draw();
  }

  input.onchange = () => {
    changing = true;
    ask({ method: "PUT", body: { armed: input.checked } });
  };
  every(POLL_MS, signal, () => document.hidden || changing || ask({ signal }));
  draw();
  ask({ signal });
  return element;
}
