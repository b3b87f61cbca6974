// What is shown instead of the cell to someone who has to log in first.

import { h } from "../dom.js";
import { redraw } from "../state.js";
import { logIn, loginFields } from "../widgets/login.js";

let problem = null;

export function loginScreen() {
  const onsubmit = async (event) => {
    event.preventDefault();
    const credentials = Object.fromEntries(new FormData(event.target));
    problem = await logIn(credentials).then(
      () => null,
      (error) => error.message,
    );
    redraw();
  };
  return h(
    "main.alone",
    h(
      "form.card",
      { onsubmit },
      h("h1", "Log in to cellctl"),
      loginFields(),
      problem && h("p.problem", { role: "alert" }, problem),
      h("button.primary", "Log in"),
    ),
  );
}
