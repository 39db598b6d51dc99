import { api, connection, messageOf } from "../api.js";
import { h, setText } from "../dom.js";
import { capitalised } from "../format.js";
import { field } from "../parts/controls.js";
import { brand } from "../parts/shell.js";

/** @param {import("../page.js").Visit} visit */
export function show({ root, query }) {
  document.title = "Sign in · Stillwatch";
  const problem = h("p", { class: "problem", role: "alert" });
  if (query.has("expired")) setText(problem, "That sign-in link has been used or has expired.");
  const fields = h("div", { class: "stack" });
  const submit = h("button", { class: "button primary" }, "Sign in");
  const other = h("button", { type: "button", class: "button quiet", onclick: () => ask(!byToken) });
  let byToken = false;

  /** @param {boolean} token */
  function ask(token) {
    byToken = token;
    fields.replaceChildren(...(token ? tokenFields() : passwordFields()));
    setText(other, token ? "Use a name and password" : "Use a token");
    fields.querySelector("input")?.focus();
  }

  /** @param {SubmitEvent} event */
  async function signIn(event) {
    event.preventDefault();
    submit.disabled = true;
    try {
      await api("session", { method: "POST", body: Object.fromEntries(new FormData(form)) });
      connection.dispatchEvent(new Event("signed-in"));
    } catch (error) {
      setText(problem, capitalised(messageOf(error)));
    }
    submit.disabled = false;
  }

  const form = h(
    "form",
    { class: "card stack", onsubmit: signIn },
    h("h1", {}, "Sign in"),
    fields,
    problem,
    submit,
    other,
  );
  const hint = h(
    "p",
    { class: "muted" },
    "First time here? Open the link that the service printed when it started. For a new one, run ",
    h("code", {}, "stillwatch token link"),
  );
  root.append(h("div", { class: "sign-in stack" }, brand(), form, hint));
  ask(false);
}

function passwordFields() {
  return [
    field("Name", h("input", { name: "name", autocomplete: "username", autocapitalize: "none", required: true })),
    field(
      "Password",
      h("input", { name: "password", type: "password", autocomplete: "current-password", required: true }),
    ),
  ];
}

function tokenFields() {
  return [field("Token", h("input", { name: "token", type: "password", autocomplete: "off", required: true }))];
}
