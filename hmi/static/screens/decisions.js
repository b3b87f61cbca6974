// What the controllers decided and why, what operators asked for, and everything else in the journals.

import { address } from "../api.js";
import { h } from "../dom.js";
import { duration, exactTime, number } from "../format.js";
import { state } from "../state.js";
import { openDialog } from "../widgets/dialog.js";
import { onMachine } from "../widgets/names.js";
import { searcher, switcher } from "../widgets/search.js";

const KINDS = [
  ["decision", "Decisions"],
  ["request", "Actions"],
  ["", "Everything"],
];
const zone = new Intl.DateTimeFormat().resolvedOptions().timeZone;
const search = searcher("records");
search.fields.kind = "decision";
let linkedMachine = "";

export function decisionsScreen(machine) {
  if (machine !== linkedMachine) search.set("machine", (linkedMachine = machine));
  return [
    h(
      "div.toolbar",
      h("h1", "Decisions"),
      switcher("Which records", KINDS, search.fields.kind, (kind) => search.set("kind", kind)),
      h(
        "div.buttons",
        h("a.button", { href: address("records.csv", { ...search.query(), zone }), download: true }, "Export CSV"),
      ),
    ),
    search.form(),
    search.results(table),
  ];
}

function table({ records }) {
  const row = (record) =>
    h(
      "tr",
      { key: record.key },
      h("td.when", exactTime(record.at)),
      h("td.where", record.machine),
      h("td.what", onMachine(record.summary, record.machine)),
      h("td.more", record.kind === "decision" && h("button", { onclick: () => explain(record) }, "Figures")),
    );
  const heads = ["Time", "Machine", "What happened", h("span.unseen", "Figures")].map((words) =>
    h("th", { scope: "col" }, words),
  );
  return records.length > 0 && h("table.log", h("thead", h("tr", heads)), h("tbody", records.map(row)));
}

const rounded = (value) => (typeof value === "number" ? number(Number(value.toPrecision(4))) : "–");

function explain({ machine, at, summary, operation, detail, cell_version }) {
  const { levels, credits, scores, late_s, wait_s, policy, rule } = detail;
  const planned = Object.keys(credits ?? {}).length > 0;
  const buffers = state.plans.get(machine)?.buffers ?? [];
  const isOwed = (name) => {
    const its = buffers.filter((one) => one.operation === name);
    return its.length > 0 && its.every((one) => one.is_store);
  };
  const row = ([name, level]) =>
    h(
      "tr",
      { class: name === operation && "chosen" },
      h("th", { scope: "row" }, onMachine(name, machine), name === operation && h("span.badge", "Chosen")),
      h("td", number(level), isOwed(name) && " owed"),
      planned && h("td", rounded(credits[name])),
      h("td", rounded(scores?.[name])),
    );
  const heads = ["Operation", "Waiting", planned && "Due by plan", "Score"]
    .filter(Boolean)
    .map((words) => h("th", { scope: "col" }, words));
  const body = [
    h("p", `${onMachine(summary, machine)}.`),
    h(
      "table",
      h("thead", h("tr", heads)),
      h(
        "tbody",
        Object.entries(levels ?? {})
          .slice(0, 300)
          .map(row),
      ),
    ),
    h(
      "p",
      "The highest score wins. One without a score was not in the running. ",
      planned && "The plan calls for pieces at the rate of demand, so some can be due while none are waiting. ",
      late_s >= 1 && `The machine was ${duration(late_s)} behind its plan. `,
      wait_s >= 1 && `The job was not due for another ${duration(wait_s)}.`,
    ),
    h("p.note", `Policy ${policy}, rule ${rule}, cell file ${cell_version}.`),
  ];
  openDialog({ title: `${machine} at ${exactTime(at)}`, body: () => body });
}
