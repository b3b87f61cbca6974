// The one modal dialog: a question, with a button that says what it will do.

import { h, render } from "../dom.js";
import { redraw } from "../state.js";

const element = document.getElementById("dialog");
let shown = null;
let opened = 0;

element.addEventListener("close", () => {
  if (!element.open) shown = null;
});

// `body` draws the middle. `submit` gets the form's values; if it throws, the dialog stays and says why.
// `warn` gets them as they are filled in, and may give a sentence that stands above the buttons.
export function openDialog(dialog) {
  closeDialog();
  shown = { ...dialog, key: ++opened, busy: false, problem: null, form: {} };
  drawDialog();
  element.showModal();
}

export function closeDialog() {
  shown = null;
  element.close();
}

export function drawDialog() {
  const dialog = shown;
  if (!dialog) return;
  const onsubmit = async (event) => {
    event.preventDefault();
    if (dialog.busy) return;
    dialog.busy = true;
    redraw();
    try {
      await dialog.submit(Object.fromEntries(new FormData(event.target)));
      if (shown === dialog) closeDialog();
    } catch (error) {
      dialog.problem = error.message;
    }
    dialog.busy = false;
    redraw();
  };
  const oninput = (event) => {
    dialog.form = Object.fromEntries(new FormData(event.currentTarget));
    redraw();
  };
  const warning = dialog.warn?.(dialog.form);
  render(
    element,
    h(
      "form",
      { key: dialog.key, onsubmit, oninput },
      h("h2", { id: "dialog-title" }, dialog.title),
      dialog.body(),
      dialog.problem && h("p.problem", { role: "alert" }, dialog.problem),
      h(
        "div.buttons",
        warning && h("p.caution", { role: "alert" }, warning),
        h("button", { type: "button", onclick: closeDialog }, dialog.back ?? (dialog.submit ? "Cancel" : "Close")),
        dialog.submit && h("button.primary", { disabled: dialog.busy }, dialog.verb),
      ),
    ),
  );
}

// For a figure that may be a slip of the finger. `doubt` is a question and its reason, or nothing.
export function questioned(doubt, verb, act) {
  if (!doubt) return act();
  const [title, reason] = doubt;
  return openDialog({ title, verb, back: "Go back", body: () => h("p.caution", reason), submit: act });
}

export const choices = (legend, name, options, chosen) =>
  h(
    "fieldset.choices",
    h("legend", legend),
    options.map(([value, ...words]) =>
      h(
        "label",
        { key: value },
        h("input", { type: "radio", name, value, required: true, checked: value === chosen }),
        words,
      ),
    ),
  );
