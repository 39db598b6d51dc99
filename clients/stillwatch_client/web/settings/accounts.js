// Users and tokens.

import { api } from "../api.js";
import { h } from "../dom.js";
import { clockTime } from "../format.js";
import { field, iconButton } from "../parts/controls.js";
import { confirmFirst, openDialog } from "../parts/dialog.js";
import { actions, button, copyBox, form, hint, select, VERBATIM } from "../parts/forms.js";
import { entry, listCard } from "./list-card.js";

/** @typedef {{name: string, role: string}} User */
/** @typedef {{id: string, name: string, role: string, camera: string | null, created: string}} Token */

/** @type {Record<string, string>} */
const ROLES = { viewer: "Viewer", admin: "Administrator", worker: "Worker" };
const ROLES_HINT = "A viewer can only watch. An administrator can change everything.";

/** @param {AbortSignal} signal */
export function users(signal) {
  const { element, refresh } = listCard(
    {
      path: "users",
      nothing: "None yet. Add one to sign in with a name and password.",
      adder: button("Add user", () => edit(null)),
      row: (/** @type {User} */ user) =>
        entry(
          user.name,
          ROLES[user.role],
          iconButton("edit", `Change ${user.name}`, () => edit(user)),
          iconButton("remove", `Remove ${user.name}`, () => remove(user)),
        ),
    },
    signal,
  );

  /** @param {User | null} user */
  function edit(user) {
    const { fill, close } = openDialog(user ? `Change ${user.name}` : "Add a user", signal);
    const name = h("input", { ...VERBATIM, required: true, maxlength: 64 });
    const role = select(Object.entries(ROLES).slice(0, 2), user?.role ?? "viewer");
    const password = h("input", { type: "password", autocomplete: "new-password", minlength: 8, required: !user });
    password.placeholder = user ? "Unchanged" : "At least 8 characters";
    async function save() {
      const body = { role: role.value, password: password.value || undefined };
      if (user) await api(`users/${encodeURIComponent(user.name)}`, { method: "PATCH", body });
      else await api("users", { method: "POST", body: { name: name.value.trim(), ...body } });
      close();
      await refresh();
    }
    const fields = [field("Password", password), field("Role", role), hint(ROLES_HINT)];
    fill(form(save, ...(user ? [] : [field("Name", name)]), ...fields, actions("Save")));
  }

  /** @param {User} user */
  function remove({ name }) {
    const question = { title: `Remove ${name}?`, consequence: "They are signed out everywhere.", verb: "Remove" };
    confirmFirst(question, signal, () => api(`users/${encodeURIComponent(name)}`, { method: "DELETE" }).then(refresh));
  }

  return element;
}

/** @param {AbortSignal} signal */
export function tokens(signal) {
  const { element, refresh } = listCard(
    {
      path: "tokens",
      nothing: "None yet. Remote workers and scripts sign in with tokens.",
      adder: button("Create token", create),
      row: (/** @type {Token} */ token) =>
        entry(
          token.name,
          `${ROLES[token.role]}${token.camera ? ` for ${token.camera}` : ""} · created ${clockTime(token.created)}`,
          iconButton("remove", `Revoke ${token.name}`, () => revoke(token)),
        ),
    },
    signal,
  );

  function create() {
    const { fill } = openDialog("Create a token", signal);
    const name = h("input", { autocomplete: "off", required: true, maxlength: 64, placeholder: "What it is for" });
    const camera = h("input", { ...VERBATIM, required: true });
    const cameraField = field("Camera", camera);
    const role = select(Object.entries(ROLES), "viewer", { onchange: showRole });
    function showRole() {
      cameraField.hidden = camera.disabled = role.value !== "worker";
    }
    async function save() {
      const body = { name: name.value, role: role.value, camera: camera.disabled ? null : camera.value };
      const { token } = await api("tokens", { method: "POST", body });
      fill(h("p", {}, "Copy it now: it is shown only this once."), copyBox(token, "token"));
      await refresh();
    }
    showRole();
    const roles = hint(`${ROLES_HINT} A worker can only send one camera's video.`);
    fill(form(save, field("Name", name), field("Role", role), roles, cameraField, actions("Create")));
  }

  /** @param {Token} token */
  function revoke({ id, name }) {
    const consequence = "Whatever uses it is cut off within seconds.";
    const action = () => api(`tokens/${id}`, { method: "DELETE" }).then(refresh);
    confirmFirst({ title: `Revoke ${name}?`, consequence, verb: "Revoke" }, signal, action);
  }

  return element;
}
