// The model that tells people from cars: whether there is one, and getting it.

import { api, messageOf } from "../api.js";
import { h, setText } from "../dom.js";
import { capitalised } from "../format.js";
import { confirmFirst } from "../parts/dialog.js";
import { button } from "../parts/forms.js";

/** @typedef {{origin: "publisher" | "config", sha256: string | null, problem: string | null}} Model */

const OFFER =
  "With a model, events say whether it was a person, a vehicle, a bicycle or an animal. " +
  "YOLOX-Nano (3.7 MB, Apache-2.0) comes from its publisher on GitHub. It runs on your own machines.";

/** @param {AbortSignal} signal */
export function modelCard(signal) {
  const about = h("p", { class: "muted", role: "status" }, "Loading…");
  const problem = h("p", { class: "problem", role: "alert" });
  const [getter, remover] = [button("Download model", download), button("Remove model", remove)];
  getter.hidden = remover.hidden = true;

  /** @param {Parameters<typeof api>[1]} request */
  async function ask(request = {}) {
    try {
      show(await api("objects/model", { ...request, signal }));
    } catch (error) {
      setText(problem, capitalised(messageOf(error)));
    }
  }

  /** @param {Model} model */
  function show(model) {
    const own = model.origin === "config";
    const using = `Events are labelled with ${own ? "the file that objects.model names" : "YOLOX-Nano"}.`;
    setText(about, model.sha256 ? using : own ? "Events get no labels." : OFFER);
    setText(problem, capitalised(model.problem ?? ""));
    getter.hidden = own || Boolean(model.sha256);
    remover.hidden = own || !model.sha256;
  }

  async function download() {
    if (getter.ariaDisabled) return;
    getter.ariaDisabled = "true";
    setText(getter, "Downloading…");
    setText(problem, "");
    await ask({ method: "PUT", body: { origin: "publisher" } });
    getter.ariaDisabled = null;
    setText(getter, "Download model");
  }

  function remove() {
    const consequence = "New events get no labels, so alerts for people or vehicles stop.";
    const action = () => api("objects/model", { method: "DELETE" }).then(() => ask());
    confirmFirst({ title: "Remove the model?", consequence, verb: "Remove" }, signal, action);
  }

  ask();
  const header = h("header", {}, h("h2", {}, "Labels"), getter, remover);
  const body = h("div", { class: "dialog-body stack" }, about, problem);
  return h("section", { class: "card list-card", "aria-label": "Labels" }, header, body);
}
