// The search fields and the paging that the Decisions screen and the alarm history share.

import { h } from "../dom.js";
import { changing, redraw, state } from "../state.js";
import { polled } from "./asking.js";

const TYPING_MS = 250;
const DAY_START = "T00:00";

export function searcher(path) {
  const fields = { text: "", machine: "", from: "", to: "", kind: "" };
  const results = polled(path, 2000);
  let pages = [];
  let typing;

  const set = (name, value) => {
    fields[name] = value;
    pages = [];
    redraw();
  };
  const onchange = (name) => (event) => set(name, event.target.value);
  const oninput = ({ target }) => {
    clearTimeout(typing);
    typing = setTimeout(() => set("text", target.value), TYPING_MS);
  };
  const query = () => ({
    text: fields.text,
    machine: fields.machine,
    kind: fields.kind,
    since: midnight(fields.from, 0),
    until: midnight(fields.to, 1),
  });

  return {
    fields,
    set,
    query,
    form: (...extra) =>
      h(
        "div.filters",
        { role: "search" },
        h(
          "label.field.wide",
          "Search",
          h("input", {
            type: "search",
            maxlength: 200,
            value: fields.text,
            oninput,
            placeholder: "Any words",
          }),
        ),
        h(
          "label.field",
          "Machine",
          h(
            "select",
            { value: fields.machine, onchange: onchange("machine") },
            h("option", { value: "" }, "All"),
            machineNames().map((name) => h("option", { key: name, value: name }, name)),
          ),
        ),
        h(
          "label.field",
          "From",
          h("input", { type: "date", value: fields.from, onchange: onchange("from") }),
        ),
        h("label.field", "To", h("input", { type: "date", value: fields.to, onchange: onchange("to") })),
        extra,
      ),
    // `draw` makes the table from the answer, or gives nothing if it is empty.
    results(draw) {
      if (fields.to && fields.from > fields.to)
        return h("p.problem", { role: "alert" }, "From is after To, so no day lies between. Change one of them.");
      const { answer, problem } = results({ ...query(), before: pages.at(-1), limit: 50 });
      return [
        problem && h("p.problem", { role: "alert" }, problem, answer && " The list may be out of date."),
        answer ? draw(answer) || h("p.empty", "Nothing matches.") : !problem && h("p.empty", "Searching…"),
        (pages.length > 0 || answer?.older) &&
          h(
            "div.buttons.pager",
            h(
              "button",
              { disabled: !pages.length, onclick: changing(() => (pages.pop(), scrollTo(0, 0))) },
              "Newer",
            ),
            h(
              "button",
              {
                disabled: !answer?.older,
                onclick: changing(() => (pages.push(answer.older), scrollTo(0, 0))),
              },
              "Older",
            ),
          ),
      ];
    },
  };
}

const machineNames = () =>
  [...state.plans.keys()].sort(new Intl.Collator(undefined, { numeric: true }).compare);

function midnight(day, daysOn) {
  const date = new Date(day + DAY_START);
  date.setDate(date.getDate() + daysOn);
  return Number.isNaN(date.getTime()) ? null : date.getTime() / 1000;
}

// A row of buttons of which one is pressed.
export const switcher = (label, options, chosen, choose) =>
  h(
    "div.switcher",
    { role: "group", "aria-label": label },
    options.map(([value, words]) =>
      h(
        "button",
        { key: value, "aria-pressed": String(value === chosen), onclick: changing(() => choose(value)) },
        words,
      ),
    ),
  );
