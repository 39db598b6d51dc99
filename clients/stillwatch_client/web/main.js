// Finds out who is signed in, and shows the page that the address names.

import { ApiError, api, connection, messageOf } from "./api.js";
import { h } from "./dom.js";
import { link } from "./links.js";
import { emptyState } from "./parts/controls.js";
import { applyTheme, masthead, outageBanner } from "./parts/shell.js";
import { currentRoute, ROUTES } from "./router.js";

/** @import {Session} from "./types.js" */

const RETRY_MS = 2000;
const banner = outageBanner();

/** @type {Session | null} */
let session = null;
let visit = new AbortController();

async function start() {
  try {
    session = await api("session");
  } catch (error) {
    session = null;
    if (!(error instanceof ApiError && error.status === 401)) {
      document.body.replaceChildren(h("main", {}, emptyState("warning", "Waiting for the service", messageOf(error))));
      setTimeout(start, RETRY_MS);
      return;
    }
  }
  await render();
}

async function render() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const found = currentRoute();
  if (session && found?.route.path === "/sign-in") return location.replace(link());
  const root = h("main", { tabindex: -1 });
  document.body.replaceChildren(...(session ? [masthead(session, ROUTES, found?.route, signal)] : []), banner, root);
  document.title = `${found?.title ?? "Not found"} · Stillwatch`;
  const query = found?.query ?? new URLSearchParams();
  try {
    const page = await pageFor(found?.route);
    if (signal.aborted) return;
    root.focus({ preventScroll: true });
    await page.show({ root, params: found?.params ?? {}, query, session, signal });
  } catch (error) {
    if (!signal.aborted) root.replaceChildren(emptyState("warning", "This page cannot be shown", messageOf(error)));
  }
}

/**
 * A stranger signs in at the address they came for, and so arrives there afterwards.
 * @param {import("./page.js").Route | undefined} route
 */
function pageFor(route) {
  if (!session && route?.access !== "open") return import("./pages/sign-in.js");
  if (!route) throw new Error("There is no page at this address.");
  if (route.access === "admin" && session?.role !== "admin") throw new Error("It is for administrators.");
  return route.load();
}

connection.addEventListener("signed-in", start);
connection.addEventListener("signed-out", () => {
  if (!session) return;
  session = null;
  render();
});
addEventListener("hashchange", render);
applyTheme();
start();
