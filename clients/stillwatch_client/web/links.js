// The pages' addresses. They live in the fragment, so the service and a proxy know of one page only.

/**
 * A link's `href`: `link("cameras", name)`.
 * @param {string[]} parts
 */
export function link(...parts) {
  return `#/${parts.map(encodeURIComponent).join("/")}`;
}

/**
 * @param {string} camera
 * @param {string} [at] RFC 3339; without it, the latest recording
 */
export function timelineLink(camera, at) {
  return link("timeline") + queryText({ camera, at });
}

/**
 * Keeps a page's state in its address, without showing the page anew or adding to the history.
 * @param {Record<string, string | undefined>} query
 */
export function remember(query) {
  history.replaceState(null, "", location.hash.split("?")[0] + queryText(query));
}

/** @param {Record<string, string | undefined>} query */
function queryText(query) {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, value]] : []));
  return given.length ? `?${new URLSearchParams(given)}` : "";
}
