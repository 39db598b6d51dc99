// Every page of the app, and which of them an address names. Only main.js imports this.

/** @import {Route} from "./page.js" */

/** @type {Route[]} */
export const ROUTES = [
  { path: "/", title: "Live", tab: "grid", load: () => import("./pages/grid.js") },
  { path: "/events", title: "Events", tab: "motion", load: () => import("./pages/events.js") },
  { path: "/timeline", title: "Timeline", tab: "clock", load: () => import("./pages/timeline.js") },
  { path: "/cameras/:name", title: ":name", load: () => import("./pages/camera.js") },
  { path: "/call", title: "Call lab", tab: "call", access: "admin", load: () => import("./pages/call-lab.js") },
  { path: "/call/:invitation", title: "Call", access: "open", load: () => import("./pages/call.js") },
  { path: "/webcam", title: "Webcam", access: "admin", load: () => import("./pages/webcam.js") },
  { path: "/settings", title: "Settings", tab: "settings", access: "admin", load: () => import("./pages/settings.js") },
  {
    path: "/settings/new-camera",
    title: "Add a camera",
    access: "admin",
    load: () => import("./pages/camera-form.js"),
  },
  { path: "/settings/cameras/:name", title: ":name", access: "admin", load: () => import("./pages/camera-form.js") },
  { path: "/settings/areas/:name", title: "Zones of :name", access: "admin", load: () => import("./pages/areas.js") },
  { path: "/settings/new-alert", title: "Add an alert", access: "admin", load: () => import("./pages/alert-form.js") },
  { path: "/settings/alerts/:id", title: "Alert", access: "admin", load: () => import("./pages/alert-form.js") },
  { path: "/sign-in", title: "Sign in", access: "open", load: () => import("./pages/sign-in.js") },
];

/** The route that the address names, or null. */
export function currentRoute() {
  const [path, ...query] = (location.hash.slice(1) || "/").split("?");
  for (const route of ROUTES) {
    const params = match(route.path.split("/"), path.split("/"));
    if (!params) continue;
    const title = route.title.replace(/:(\w+)/g, (_, name) => params[name]);
    return { route, title, params, query: new URLSearchParams(query.join("?")) };
  }
  return null;
}

/**
 * @param {string[]} pattern
 * @param {string[]} parts
 */
function match(pattern, parts) {
  if (pattern.length !== parts.length) return null;
  /** @type {Record<string, string>} */
  const params = {};
  for (const [index, expected] of pattern.entries()) {
    if (expected.startsWith(":")) params[expected.slice(1)] = decoded(parts[index]);
    else if (expected !== parts[index]) return null;
  }
  return params;
}

/** @param {string} part */
function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}
