// A camera's zones, ignored areas, privacy areas and sensitivity, set on its live picture.

import { api } from "../api.js";
import { arrange, h, setText } from "../dom.js";
import { watchCameras } from "../feeds.js";
import { link } from "../links.js";
import { field, iconButton } from "../parts/controls.js";
import { actions, button, form, hint } from "../parts/forms.js";
import { heading } from "../parts/heading.js";
import { CameraScreen } from "../parts/screen.js";
import { AreaEditor } from "../settings/area-editor.js";

/** @import {Area} from "../settings/area-editor.js" */
/** @import {Camera} from "../types.js" */

const MOST_OF_A_KIND = 32;
/** @type {{kind: Area["kind"], one: string, purpose: string}[]} */
const KINDS = [
  { kind: "zones", one: "Zone", purpose: "Events say in which zones they happened." },
  { kind: "ignored", one: "Ignored area", purpose: "Motion here raises no event. It is still seen and recorded." },
  { kind: "privacy", one: "Privacy area", purpose: "Blanked before encoding, so nobody sees it from then on." },
];
const ADVICE = {
  idle: "Add an area, or pick one to change it.",
  drawing: "Click each corner on the picture, then the first one again.",
  shaping: "Drag it, a corner, or the middle of a side. On a corner, arrow keys move, + adds and Delete removes.",
};

/** @param {import("../page.js").Visit} visit */
export async function show({ root, params: { name }, signal }) {
  const path = `cameras/${encodeURIComponent(name)}`;
  /** @type {Camera} */
  const camera = await api(path, { signal });
  const editor = new AreaEditor(areasOf(camera), refresh);
  const groups = KINDS.map((kind) => areaGroup(kind, editor));
  const advice = h("p", { class: "muted", role: "status" });
  const whileDrawing = [button("Use a rectangle", () => editor.useRectangle()), button("Done", () => editor.finish())];
  const sensitivity = h("input", { type: "range", min: 1, max: 100, value: camera.sensitivity });
  const level = h("p", { class: "hint muted" });
  const status = h("span", { class: "muted", role: "status" });
  const settings = () => ({ sensitivity: sensitivity.valueAsNumber, ...asSettings(editor.areas) });
  let saved = JSON.stringify(settings());
  let everSaved = false;
  const unsaved = () => JSON.stringify(settings()) !== saved;

  function refresh() {
    for (const group of groups) group.refresh();
    for (const choice of whileDrawing) choice.hidden = !editor.drawing;
    setText(advice, ADVICE[editor.drawing ? "drawing" : editor.selected ? "shaping" : "idle"]);
    showStatus();
  }

  function showStatus() {
    setText(level, `${sensitivity.value} of 100. Higher notices smaller and slower things.`);
    setText(status, unsaved() ? "Not saved yet" : everSaved ? "Saved" : "");
  }

  async function save() {
    editor.finish();
    const body = JSON.stringify(settings());
    await api(path, { method: "PATCH", body: JSON.parse(body) });
    [saved, everSaved] = [body, true];
    showStatus();
  }

  const tuning = h("section", { class: "stack" }, field("Sensitivity", sensitivity), level);
  const panel = form(save, ...groups.map((group) => group.element), tuning, actions("Save", status));
  panel.classList.add("card", "panel");
  const stage = h(
    "div",
    { class: "card" },
    picture(name, editor, signal),
    h("div", { class: "actions advice" }, advice, ...whileDrawing),
  );
  root.append(
    heading({ title: name, summary: "Zones, privacy and sensitivity", back: link("settings") }),
    h("div", { class: "with-activity areas" }, stage, panel),
  );
  for (const type of ["input", "keyup", "pointerup"]) root.addEventListener(type, showStatus);
  root.addEventListener("keydown", ({ key }) => key === "Escape" && editor.finish());
  addEventListener("beforeunload", (event) => unsaved() && event.preventDefault(), { signal });
  editor.select(null);
}

/**
 * The editor has to lie exactly over the picture, so their frame takes the camera's own shape.
 * @param {string} name
 * @param {AreaEditor} editor
 * @param {AbortSignal} signal
 */
function picture(name, editor, signal) {
  const screen = new CameraScreen(name, "large", signal);
  const frame = h("div", { class: "area-frame" }, screen.element, editor.element);
  watchCameras(signal, (cameras) => {
    const camera = cameras.find((each) => each.name === name);
    if (camera) screen.update(camera);
    if (camera?.width && camera.height) frame.style.setProperty("--aspect", String(camera.width / camera.height));
  });
  return frame;
}

/**
 * @param {typeof KINDS[number]} kind
 * @param {AreaEditor} editor
 */
function areaGroup({ kind, one, purpose }, editor) {
  const list = h("ul");
  const own = () => editor.areas.filter((area) => area.kind === kind);
  /** @type {WeakMap<Area, HTMLElement>} */
  const rows = new WeakMap();
  const adder = button("Add", () => {
    editor.begin({ kind, name: kind === "zones" ? `Zone ${own().length + 1}` : "", points: [] });
    editor.element.scrollIntoView({ block: "nearest" });
  });
  adder.ariaLabel = `Add ${one.toLowerCase()}`;

  /** @param {Area} area */
  function newRow(area) {
    const name = h("input", { "aria-label": "Zone name", required: true, maxlength: 64, value: area.name });
    name.onfocus = () => editor.select(area);
    name.oninput = () => {
      area.name = name.value;
      editor.draw();
    };
    const reshape = iconButton("edit", "Change its shape", () => {
      editor.select(area);
      editor.draw(0);
    });
    const remove = iconButton("remove", `Remove this ${one.toLowerCase()}`, () => {
      editor.remove(area);
      adder.focus();
    });
    return h("li", {}, h("span", { class: "field" }, kind === "zones" ? name : one), reshape, remove);
  }

  function refresh() {
    const shown = own().map((area) => {
      const row = rows.get(area) ?? newRow(area);
      rows.set(area, row);
      row.classList.toggle("selected", area === editor.selected);
      return row;
    });
    arrange(list, shown);
    adder.disabled = shown.length >= MOST_OF_A_KIND;
  }

  const header = h("header", {}, h("h2", { class: "key" }, `${one}s`), adder);
  return { element: h("section", { class: `area-group ${kind}` }, header, hint(purpose), list), refresh };
}

/**
 * @param {Camera} camera
 * @returns {Area[]}
 */
function areasOf(camera) {
  return KINDS.flatMap(({ kind }) =>
    camera[kind].map((area) => (Array.isArray(area) ? { kind, name: "", points: area } : { kind, ...area })),
  );
}

/** @param {Area[]} areas */
function asSettings(areas) {
  const stored = (/** @type {Area} */ { kind, name, points }) => (kind === "zones" ? { name, points } : points);
  return Object.fromEntries(KINDS.map(({ kind }) => [kind, areas.filter((area) => area.kind === kind).map(stored)]));
}
