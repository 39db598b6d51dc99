// Adds a camera, or changes or removes one.

import { api } from "../api.js";
import { h, setText } from "../dom.js";
import { link } from "../links.js";
import { field } from "../parts/controls.js";
import { confirmFirst, openDialog } from "../parts/dialog.js";
import { actions, button, choice, copyBox, form, hint, VERBATIM } from "../parts/forms.js";
import { heading } from "../parts/heading.js";
import { discoveryPanel } from "../settings/discovery.js";
import { recordingFields } from "../settings/recording-fields.js";
import { SourceFields } from "../settings/source-fields.js";
import { workerCommand } from "../settings/worker-command.js";

/** @import {Camera} from "../types.js" */

const NAME = { ...VERBATIM, required: true, pattern: "[A-Za-z0-9][A-Za-z0-9_\\-]{0,63}", placeholder: "gate" };
const NAME_RULE = "Letters, digits, - and _. It cannot be changed later.";

/** @param {import("../page.js").Visit} visit */
export async function show({ root, params, signal }) {
  /** @type {Camera | null} */
  const camera = params.name ? await api(`cameras/${encodeURIComponent(params.name)}`, { signal }) : null;
  const areas =
    camera && h("a", { class: "button", href: link("settings", "areas", camera.name) }, "Zones and privacy");
  const content = camera?.origin === "config" ? configured(camera) : cameraForm(camera, signal);
  root.classList.add("narrow");
  root.append(heading({ title: camera?.name ?? "Add a camera", back: link("settings") }, areas), content);
}

/** @param {Camera} camera */
function configured({ source }) {
  const note = "This camera is set in the configuration file or on the command line. Change or remove it there.";
  return section("Source", h("p", {}, h("code", {}, source)), h("p", { class: "muted" }, note));
}

/**
 * @param {Camera | null} camera
 * @param {AbortSignal} signal
 */
function cameraForm(camera, signal) {
  const name = h("input", { ...NAME, title: NAME_RULE, value: camera?.name });
  const source = new SourceFields(camera, signal);
  const discovery = discoveryPanel(source, signal);
  const recording = recordingFields(camera, (usesSubStream) => source.offerSubStream(usesSubStream));
  const server = h("input", { ...VERBATIM, type: "url", required: true, value: new URL(".", document.baseURI).href });
  const serverField = field("This service, as the worker reaches it", server);
  const remote = h("input", { type: "radio", name: "place", checked: camera?.origin === "worker" });
  const places = h(
    "div",
    { class: "columns", role: "radiogroup", "aria-label": "Who connects to the camera", onchange: showPlace },
    choice(
      h("input", { type: "radio", name: "place", checked: !remote.checked }),
      "This service",
      "It can reach the camera.",
    ),
    choice(remote, "A remote worker", "It runs beside the camera, and rides out a broken link."),
  );
  const buttons = actions("", camera && button("Remove camera", () => remove(camera.name, signal), "quiet risky"));
  let exists = camera !== null;

  function showPlace() {
    discovery.hidden = source.trial.hidden = remote.checked;
    serverField.hidden = server.disabled = !remote.checked;
    setText(buttons.children[0], remote.checked ? "Create the command" : camera ? "Save" : "Add camera");
  }

  /** @param {object} settings */
  async function store(settings) {
    if (exists) await api(`cameras/${name.value}`, { method: "PATCH", body: settings });
    else await api("cameras", { method: "POST", body: { name: name.value, ...settings } });
    exists = name.readOnly = true;
  }

  async function save() {
    if (!remote.checked) {
      await store({ ...source.value, ...recording.value() });
      location.hash = link("cameras", name.value);
      return;
    }
    // The address and password go into the command only: the service has no use for them.
    const settings = recording.value();
    await store({ source: null, sub_source: null, user: null, password: null, ...settings });
    const body = { name: name.value, role: "worker", camera: name.value };
    const { token } = await api("tokens", { method: "POST", body });
    const { codec, max_fps: fps, originals, sound } = settings;
    const tracks = { sub_source: source.value.sub_source, originals: originals !== "auto" && originals, sound };
    const flags = { server: server.value, name: name.value, user: source.user.value, ...tracks, fps, ...codec };
    const command = workerCommand({ source: source.value.source, token, password: source.password.value }, flags);
    showCommand(name.value, command, signal);
  }

  showPlace();
  return form(
    save,
    ...(camera ? [] : [section("Camera", field("Name", name), hint(NAME_RULE))]),
    section("Who connects to it", places, discovery, source.element, serverField),
    section("What is recorded", recording.element),
    buttons,
  );
}

/**
 * @param {string} title
 * @param {HTMLElement[]} content
 */
function section(title, ...content) {
  return h("section", { class: "card panel stack" }, h("h2", {}, title), ...content);
}

/**
 * @param {string} name
 * @param {string} command
 * @param {AbortSignal} signal
 */
function showCommand(name, command, signal) {
  openDialog(`Start the worker for ${name}`, signal).fill(
    h("p", {}, "Run this on the machine beside the camera. It holds a new token, which is shown only this once."),
    copyBox(command, "command"),
    h("a", { class: "button primary", href: link("cameras", name) }, "Watch for its picture"),
  );
}

/**
 * @param {string} name
 * @param {AbortSignal} signal
 */
function remove(name, signal) {
  const consequence = "It stops recording, and its workers' tokens are revoked. Its files stay until they expire.";
  confirmFirst({ title: `Remove ${name}?`, consequence, verb: "Remove" }, signal, async () => {
    await api(`cameras/${name}`, { method: "DELETE" });
    location.hash = link("settings");
  });
}
