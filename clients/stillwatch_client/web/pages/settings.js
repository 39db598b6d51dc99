// What an administrator looks after: cameras, alerts, users and tokens.

import { h } from "../dom.js";
import { link } from "../links.js";
import { iconLink } from "../parts/controls.js";
import { heading } from "../parts/heading.js";
import { tokens, users } from "../settings/accounts.js";
import { alerts } from "../settings/alerts.js";
import { entry, listCard } from "../settings/list-card.js";
import { modelCard } from "../settings/model.js";

/** @param {import("../page.js").Visit} visit */
export function show({ root, signal }) {
  const adder = h("a", { class: "button primary", href: link("settings", "new-camera") }, "Add camera");
  const cameras = listCard({ path: "cameras", nothing: "None yet.", adder, row: cameraRow }, signal);
  root.classList.add("narrow");
  root.append(
    heading({ title: "Settings", summary: "Cameras, alerts, and who may see them" }),
    h("div", { class: "stack" }, cameras.element, alerts(signal), modelCard(signal), users(signal), tokens(signal)),
  );
}

/** @param {import("../types.js").Camera} camera */
function cameraRow({ name, online, source }) {
  return entry(
    name,
    `${online ? "Online" : "Offline"} · ${source ?? "remote worker"}`,
    iconLink("area", `Zones and privacy of ${name}`, link("settings", "areas", name)),
    iconLink("edit", `Change ${name}`, link("settings", "cameras", name)),
  );
}
