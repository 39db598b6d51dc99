// What stands around every page.

import { api, connection } from "../api.js";
import { h, setText } from "../dom.js";
import { icon } from "../icons.js";
import { prefer, preferences } from "../preferences.js";
import { armedSwitch } from "./armed-switch.js";
import { iconButton } from "./controls.js";

export function brand() {
  return h("a", { class: "brand", href: "#/" }, h("img", { src: "web/icon.svg", alt: "" }), "Stillwatch");
}

/**
 * @param {import("../types.js").Session} session
 * @param {import("../page.js").Route[]} routes
 * @param {import("../page.js").Route | undefined} current
 * @param {AbortSignal} signal
 */
export function masthead(session, routes, current, signal) {
  const section = `/${current?.path.split("/")[1]}`;
  const tabs = routes.flatMap((route) =>
    route.tab && (route.access !== "admin" || session.role === "admin")
      ? h(
          "a",
          { href: `#${route.path}`, "aria-current": route.path === section && "page" },
          icon(route.tab),
          route.title,
        )
      : [],
  );
  return h(
    "header",
    { class: "masthead" },
    brand(),
    tabs.length > 1 && h("nav", { "aria-label": "Pages" }, ...tabs),
    h("span", { class: "who muted" }, session.name),
    armedSwitch(session, signal),
    iconButton("theme", "Switch between light and dark", switchTheme),
    iconButton("leave", "Sign out", signOut),
  );
}

export function outageBanner() {
  const banner = h("p", { class: "banner", role: "status" });
  connection.addEventListener("unreachable", () => setText(banner, "The service cannot be reached. Trying again…"));
  connection.addEventListener("reachable", () => setText(banner, ""));
  return banner;
}

export function applyTheme() {
  if (preferences.dark !== null) document.documentElement.style.colorScheme = preferences.dark ? "dark" : "light";
}

function switchTheme() {
  prefer("dark", !(preferences.dark ?? matchMedia("(prefers-color-scheme: dark)").matches));
  applyTheme();
}

async function signOut() {
  await api("session", { method: "DELETE" });
  connection.dispatchEvent(new Event("signed-out"));
}
