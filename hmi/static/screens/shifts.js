// What each machine made in one shift, and where its time went.

import { h } from "../dom.js";
import { duration, number, percent } from "../format.js";
import { changing, machineLink, state } from "../state.js";
import { polled } from "../widgets/asking.js";
import { onMachine } from "../widgets/names.js";

const STATES = {
  running: "Running",
  changeover: "Changeover",
  down: "Down",
  starved: "Starved",
  blocked: "Blocked",
  no_room: "No room",
  idle: "Idle",
  off: "Off, as planned",
  unknown: "Unknown",
};
const LOSSES = 3;
const ORDERS = 20;
const DAY = new Intl.DateTimeFormat(undefined, { weekday: "short", day: "numeric", month: "short", timeZone: "UTC" });
const ask = polled("shifts", 10_000);
const view = { at: "latest" };

export function shiftsScreen() {
  const { answer, problem } = ask({ at: view.at });
  const step = (words, at, disabled = at == null) =>
    h("button", { disabled, onclick: changing(() => (view.at = at)) }, words);
  return [
    h(
      "div.toolbar",
      h("h1", "Shifts"),
      h("p.on-paper", state.cell.name),
      h(
        "div.buttons",
        step("Earlier", answer?.earlier),
        step("Later", answer?.later),
        step("Latest", "latest", view.at === "latest"),
        h("button", { onclick: () => print() }, "Print"),
      ),
    ),
    problem && h("p.problem", { role: "alert" }, problem, answer && " The figures may be out of date."),
    answer
      ? answer.shifts.length
        ? answer.shifts.map(shift)
        : h("p.empty", "No shift has been recorded yet.")
      : !problem && h("p.empty", "Adding up…"),
  ];
}

// As the cell's clock shows them, wherever the browser is.
const day = (text) => DAY.format(new Date(`${text.slice(0, 10)}T12:00Z`));
const clock = (text) => text.slice(11, 16);
const share = (value) => (value === null ? "?" : `${Math.round(100 * value)}%`);

function shift({ name, start, end, whole, hours, machines, orders }) {
  const until = `${day(start) === day(end) ? "" : `${day(end)} `}${clock(end)}`;
  return h(
    "section.shift",
    { key: start },
    h("h2", name, h("span.period", `${day(start)} ${clock(start)} to ${until}`), !whole && h("span.badge", "In part")),
    orders && ordersOf(orders),
    Object.entries(machines).map(([machine, figures]) => card(machine, figures, hours)),
  );
}

function ordersOf({ finished, late }) {
  const named = ({ order, part, quantity }) => `${order} ${part} (${number(quantity)})`.trim();
  const line = (words, rows, tone) =>
    h(
      "p",
      { class: rows.length > 0 && tone },
      h("b", words),
      rows.slice(0, ORDERS).map(named).join(", ") || "none",
      rows.length > ORDERS && ` and ${number(rows.length - ORDERS)} more`,
    );
  return h("div.card.shift-orders", line("Orders finished: ", finished), line("Fell late: ", late, "caution"));
}

function card(name, it, hours) {
  const ceiling = it.oee === null && it.oee_at_most !== null;
  const factor = (words, value) => h("span", `${words} `, h("b", share(value)));
  return h(
    "article.card.shift-machine",
    { key: name, "data-machine": name },
    h(
      "div.head",
      h("h3", h("a", { href: machineLink(name) }, name)),
      h(
        "p.factors",
        h("b.oee", ceiling ? `OEE at most ${share(it.oee_at_most)}` : `OEE ${share(it.oee)}`),
        factor("Availability", it.availability),
        factor("Performance", it.performance),
        factor("Quality", it.quality),
      ),
    ),
    it.too_fast && h("p.caution", "It runs faster than the cell file says. Have the file's times corrected."),
    timeline(name, it, hours),
    h("div.tables", made(name, it), changeovers(name, it), losses(name, it)),
  );
}

function timeline(name, it, hours) {
  const bar = ({ state: kind, from, to }) =>
    h("i", { class: `was-${kind}`, style: { left: percent(from), width: percent(to - from) } });
  return h(
    "div.spent",
    h("div.strip", { role: "img", "aria-label": `What ${name} did, in order of time` }, it.timeline.map(bar)),
    h(
      "div.hours",
      hours.filter(({ at }) => at < 0.92).map(({ at, text }) => h("span", { style: { left: percent(at) } }, text)),
    ),
    h(
      "p.key",
      Object.entries(STATES)
        .filter(([kind]) => it[`${kind}_s`] >= 1)
        .map(([kind, words]) => h("span", h("i", { class: `was-${kind}` }), `${words} ${duration(it[`${kind}_s`])}`)),
    ),
  );
}

function table(heads, rows, otherwise) {
  const row = ([first, ...figures]) =>
    h("tr", h("th", { scope: "row" }, first), figures.map((figure) => h("td.figure", figure)));
  return h(
    "table",
    h("thead", h("tr", heads.map((words, at) => h("th", { scope: "col", class: at > 0 && "figure" }, words)))),
    h("tbody", rows.length ? rows.map(row) : h("tr", h("td.note", { colspan: heads.length }, otherwise))),
  );
}

const made = (name, it) =>
  table(
    ["Made", "Pieces", "Scrap"],
    Object.entries(it.operations).map(([operation, { pieces, scrap }]) => [
      onMachine(operation, name),
      number(pieces),
      number(scrap),
    ]),
    it.pieces === null ? "Unknown" : "Nothing",
  );

const changeovers = (name, it) =>
  table(
    ["Changeovers to", "Count", "Mean", "Planned"],
    Object.entries(it.changeovers).map(([operation, { count, took_s, planned_s }]) => [
      onMachine(operation, name),
      number(count),
      duration(took_s / count),
      duration(planned_s / count),
    ]),
    "None was timed",
  );

const losses = (name, it) =>
  table(
    ["Largest losses", "Time"],
    it.losses.slice(0, LOSSES).map(({ text, seconds }) => [onMachine(text, name), duration(seconds)]),
    "None",
  );
