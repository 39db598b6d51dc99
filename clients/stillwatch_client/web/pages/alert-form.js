// Adding or changing an alert rule.

import { api } from "../api.js";
import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { link } from "../links.js";
import { field, toggle } from "../parts/controls.js";
import { KINDS, LABELS } from "../parts/event-summary.js";
import { actions, form, hint, select } from "../parts/forms.js";
import { heading } from "../parts/heading.js";
import { choices, receiversField, scheduleField } from "../settings/alert-fields.js";
import { testRule } from "../settings/alerts.js";

/** @import {AlertRule, Camera} from "../types.js" */

/** @type {Record<string, string>} */
const KIND_NAMES = { motion: "Any motion", offline: "Camera offline", storage: "Disk trouble" };
const COOLDOWNS = new Map([
  [0, "None"],
  [30, "30 seconds"],
  [60, "1 minute"],
  [300, "5 minutes"],
  [900, "15 minutes"],
  [3600, "1 hour"],
]);
const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])$/;
const UNREACHABLE =
  "Unless public_url is set, an alert's link leads to the address at which you save this form. " +
  "A phone cannot open the present one.";
const EXAMPLES = [
  ["ntfy", "ntfy://TOPIC"],
  ["Telegram", "tgram://BOT_TOKEN/CHAT_ID"],
  ["Pushover", "pover://USER_KEY@APP_TOKEN"],
  ["E-mail", "mailtos://USER:PASSWORD@example.com"],
];

/** @param {import("../page.js").Visit} visit */
export async function show({ root, params, signal }) {
  const [cameras, model, saved] = await Promise.all([
    api("cameras", { signal }),
    api("objects/model", { signal }),
    params.id ? api(`alerts/${encodeURIComponent(params.id)}`, { signal }) : null,
  ]);
  const canLabel = Boolean(model.sha256);
  /** @type {AlertRule} */
  const rule = saved ?? newRule(canLabel);
  const name = h("input", { required: true, maxlength: 64, autocomplete: "off", value: rule.name });
  name.placeholder = "Someone at the door";
  const parts = [whatPart(rule, cameras.items, canLabel), whenPart(rule), wherePart(rule)];
  let testing = false;

  async function save() {
    const body = Object.assign(
      { name: name.value.trim(), enabled: rule.enabled, site: new URL(".", location.href).href },
      ...parts.map((part) => part.value()),
    );
    const stored = await api(rule.id ? `alerts/${rule.id}` : "alerts", { method: rule.id ? "PUT" : "POST", body });
    rule.id = stored.id;
    if (testing) await testRule(stored, signal);
    else location.hash = link("settings");
  }

  const on = toggle("On", rule.enabled, (checked) => Object.assign(rule, { enabled: checked }));
  const tester = h("button", { class: "button" }, "Save and test");
  const sections = [panel(field("Name", name), on), ...parts.map((part) => part.element)];
  const element = form(save, ...sections, actions("Save", tester));
  const noteButton = (/** @type {SubmitEvent} */ { submitter }) => {
    testing = submitter === tester;
  };
  element.addEventListener("submit", noteButton, { capture: true });
  root.classList.add("narrow");
  root.append(heading({ title: saved ? `Change ${rule.name}` : "Add an alert", back: link("settings") }), element);
}

/**
 * @param {boolean} canLabel
 * @returns {AlertRule}
 */
function newRule(canLabel) {
  const what = canLabel ? { labels: ["person"], kinds: [] } : { labels: [], kinds: ["motion"] };
  const when = { schedule: [], time_zone: Intl.DateTimeFormat().resolvedOptions().timeZone, cooldown: 60 };
  return { id: "", name: "", enabled: true, cameras: [], zones: [], receivers: [], ...what, ...when };
}

/**
 * @param {AlertRule} rule
 * @param {Camera[]} all
 * @param {boolean} canLabel
 */
function whatPart(rule, all, canLabel) {
  const labels = choices("Things", LABELS, rule.labels, capitalised);
  const kinds = choices("Events", KINDS, rule.kinds, (kind) => KIND_NAMES[kind] ?? capitalised(kind));
  const cameraNames = all.map(({ name }) => name);
  const zoneNames = all.flatMap((camera) => camera.zones.map(({ name }) => name));
  const cameras = choices("Only on these cameras", cameraNames, rule.cameras);
  const zones = choices("Only in these zones", zoneNames, rule.zones);
  const noModel = !canLabel && hint("Things are recognised only with a model, which you can get in Settings.");
  return {
    element: panel(h("h2", {}, "What"), labels.element, noModel, kinds.element, cameras.element, zones.element),
    value() {
      if (!labels.value().length && !kinds.value().length) throw new Error("Choose at least one thing or event.");
      return { labels: labels.value(), kinds: kinds.value(), cameras: cameras.value(), zones: zones.value() };
    },
  };
}

/** @param {AlertRule} rule */
function whenPart(rule) {
  const schedule = scheduleField(rule.schedule);
  const zones = [...new Set([rule.time_zone, "UTC", ...Intl.supportedValuesOf("timeZone")])].sort();
  const zone = select(
    zones.map((name) => [name, name.replaceAll("_", " ")]),
    rule.time_zone,
  );
  const lengths = [...new Set([...COOLDOWNS.keys(), rule.cooldown])];
  const cooldown = select(
    lengths.map((seconds) => [String(seconds), COOLDOWNS.get(seconds) ?? `${seconds} seconds`]),
    String(rule.cooldown),
  );
  return {
    element: panel(
      h("h2", {}, "When"),
      hint("Always, unless you add times. They may run past midnight."),
      schedule.element,
      h("div", { class: "columns" }, field("Time zone", zone), field("Cooldown", cooldown)),
      hint("After an alert, the same camera raises none for the same thing until the cooldown is over."),
    ),
    value: () => ({ schedule: schedule.value(), time_zone: zone.value, cooldown: Number(cooldown.value) }),
  };
}

/** @param {AlertRule} rule */
function wherePart(rule) {
  const receivers = receiversField(rule.receivers);
  const examples = EXAMPLES.flatMap(([service, form]) => [h("dt", {}, service), h("dd", {}, h("code", {}, form))]);
  return {
    element: panel(
      h("h2", {}, "Send to"),
      receivers.element,
      hint("Apprise's addresses reach over a hundred services. An address is not shown again once it is saved."),
      h("dl", { class: "examples hint muted" }, ...examples),
      LOOPBACK.test(location.hostname) && hint(UNREACHABLE),
    ),
    value() {
      if (!receivers.value().length) throw new Error("Add at least one receiver.");
      return { receivers: receivers.value() };
    },
  };
}

/** @param {import("../dom.js").Child[]} children */
function panel(...children) {
  return h("section", { class: "card panel stack" }, ...children);
}
