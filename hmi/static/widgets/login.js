// Logging in and out.

import { send } from "../api.js";
import { h } from "../dom.js";
import { state } from "../state.js";
import { openDialog } from "./dialog.js";

export const loginFields = () => [
  h(
    "label.field",
    "Name",
    h("input", {
      name: "name",
      required: true,
      autocomplete: "username",
      autocapitalize: "none",
      autofocus: true,
    }),
  ),
  h(
    "label.field",
    "Password",
    h("input", { name: "password", type: "password", required: true, autocomplete: "current-password" }),
  ),
];

export async function logIn(credentials) {
  state.access = await send("login", credentials);
}

export function askToLogIn(then, role = "operator") {
  const { login, has_accounts } = state.access ?? {};
  if (has_accounts === false) {
    const body = () => [
      h(
        "p",
        "Every action needs a login, and there are no accounts yet. In a demo, open the link that it printed.",
      ),
      h(
        "p",
        "Otherwise ask whoever looks after this computer to run ",
        h("code", "cellctl accounts add NAME --role operator"),
        ".",
      ),
    ];
    return openDialog({ title: "Log in", body });
  }
  const reason = login?.lapsed
    ? "It is too long since you logged in."
    : login
      ? `${login.name} may ${login.role === "viewer" ? "only look" : "not do this"}.`
      : then && "Every action is recorded with who asked.";
  openDialog({
    title: then ? `Log in as ${role === "operator" ? "an" : "a"} ${role}` : "Log in",
    verb: "Log in",
    body: () => [reason && h("p", reason), loginFields()],
    submit: async (credentials) => {
      await logIn(credentials);
      if (then) as(role, then)();
    },
  });
}

export function askToLogOut() {
  openDialog({
    title: `Log ${state.access.login.name} out?`,
    verb: "Log out",
    body: () => h("p", "The machines go on as they are."),
    submit: async () => (state.access = await send("login", undefined, "DELETE")),
  });
}

// A button's handler that first has someone log in, if need be. An operator may do all that a planner may.
const as = (role, act) => () =>
  [role, "operator"].includes(state.access?.login?.role) ? act() : askToLogIn(act, role);
export const asOperator = (act) => as("operator", act);
export const asPlanner = (act) => as("planner", act);
