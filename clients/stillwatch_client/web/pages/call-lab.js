// Where an administrator opens a room, or makes this browser's webcam a camera.

import { api, messageOf } from "../api.js";
import { h, setText } from "../dom.js";
import { link } from "../links.js";
import { emptyState } from "../parts/controls.js";

/** @param {import("../page.js").Visit} visit */
export function show({ root }) {
  const problem = h("p", { class: "problem", role: "alert" });
  const open = () =>
    api("calls", { method: "POST" })
      .then(({ invitation }) => location.assign(link("call", invitation)))
      .catch((error) => setText(problem, messageOf(error)));
  const room = h(
    "section",
    { class: "lobby card stack" },
    emptyState(
      "call",
      "Try a call",
      "See and hear what 2G or a satellite link does to a call, alone or with one guest. ",
      "The invitation expires, and opens nothing but its room.",
    ),
    h("button", { type: "button", class: "button primary", onclick: open }, "Open a room"),
    problem,
  );
  const webcam = h(
    "section",
    { class: "lobby card stack" },
    emptyState(
      "camera",
      "Use this webcam as a camera",
      "It is watched and recorded like any other while its tab is open.",
    ),
    h("a", { class: "button", href: link("webcam") }, "Add this webcam"),
  );
  const summary = h("p", { class: "muted" }, "Video calls through the lean codec and a modelled link");
  root.append(
    h("div", { class: "heading" }, h("div", {}, h("h1", {}, "Call lab"), summary)),
    h("div", { class: "choices" }, room, webcam),
  );
}
