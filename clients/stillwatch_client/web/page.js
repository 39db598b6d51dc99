// What the router and a page agree on.

/** @import {IconName} from "./icons.js" */
/** @import {Session} from "./types.js" */

/**
 * What a page is given. `signal` is aborted when the page is left.
 * @typedef {object} Visit
 * @property {HTMLElement} root empty, for the page to fill
 * @property {Record<string, string>} params the path's `:name` parts
 * @property {URLSearchParams} query
 * @property {Session | null} session null only on an open route
 * @property {AbortSignal} signal
 */

/**
 * @typedef {object} Route
 * @property {string} path
 * @property {string} title may hold the path's `:name` parts
 * @property {() => Promise<{show: (visit: Visit) => void | Promise<void>}>} load
 * @property {IconName} [tab] gives the page a place in the navigation
 * @property {"open" | "admin"} [access] by default, anyone who is signed in
 */

export {};
