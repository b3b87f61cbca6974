// The setter's list: every changeover that can be foreseen in the cell, soonest first.

import { h, remembering } from "../dom.js";
import { count, dayAndTime, duration, number, time } from "../format.js";
import { changing, isStale, isStopped, machineLink, state, waitsForSetter } from "../state.js";
import { cellTime, expected, onCellClock, showsSeconds } from "../widgets/coming.js";
import { modeBadge, resumeWords, stateLabel } from "../widgets/job.js";
import { onMachine, printedName } from "../widgets/names.js";

const PAGE = 100;
// With the heights in changeovers.css, these fill one sheet of A4 or Letter.
const PRINTED = { changeovers: 36, machines: 6, letters: 18 };
const HEADS = ["Expected", "Machine", "Part", "Tooling family", "Takes", "Pieces", "Note"];
const view = { most: PAGE, wanted: "" };

export function changeoversScreen() {
  const wanted = view.wanted.trim().toLowerCase();
  const fits = (...names) =>
    wanted.split(/\s+/).every((word) => names.some((name) => name?.toLowerCase().includes(word)));
  const machines = state.cell.machines.map(({ name }) => state.machines.get(name)).filter(Boolean);
  const coming = machines
    .flatMap((machine) => machine.changeovers.map((changeover, index) => ({ machine, index, ...changeover })))
    .filter(({ machine, operation, family }) => fits(machine.name, operation, family, crewOf(machine.name)))
    .sort((one, other) => order(one) - order(other) || 0);
  const waiting = machines
    .filter((machine) => fits(machine.name) && (isInDoubt(machine) || isIdle(machine)))
    .sort((one, other) => isInDoubt(other) - isInDoubt(one));
  return [
    h(
      "div.toolbar",
      h("h1", "Changeovers"),
      h("input", {
        type: "search",
        "aria-label": "Find a machine, part or family",
        placeholder: "Find a machine, part or family",
        value: view.wanted,
        oninput: changing((event) => (view.wanted = event.target.value)),
      }),
      h("button", { onclick: () => print() }, "Print"),
      h("p.on-paper", `As of ${dayAndTime(state.at)} · `, wanted && `only “${view.wanted}” · `, state.cell.name),
    ),
    state.crews.length > 0 && h("section.crews.off-paper", state.crews.map(crewCard)),
    h("p.note.reach", reach(machines)),
    coming.length
      ? table(coming)
      : h("p.empty", wanted ? "No coming changeover has those words in it." : "No changeover can be foreseen."),
    waiting.length > 0 && waitingList(waiting),
  ];
}

const crewOf = (machine) => state.crews.find(({ machines }) => machines.includes(machine))?.name;

function crewCard({ name, size, at_work, until, busy_with, queue }) {
  const hours = at_work ? `${size} at work` : "Off";
  const item = (machine) => {
    const { setter, status } = machine;
    const since = `since ${cellTime(setter.since)}`;
    return h(
      "li",
      { key: machine.name, "data-stale": isStale(machine) },
      h("b.place", setter.place ? `${setter.place}.` : "Now"),
      h("a", { href: machineLink(machine.name) }, machine.name),
      h("span.to", `to ${onMachine(status.job.operation, machine.name)}`),
      h("span.note", setter.place ? `waiting ${since}` : `under way for ${duration(setter.changing_s)}`),
      (isInDoubt(machine) || machine.activity === "off_shift") && stateLabel(machine, isStale(machine)),
    );
  };
  const calling = [...busy_with, ...queue].map((one) => state.machines.get(one)).filter((one) => one?.setter);
  return h(
    "div.card.crew",
    { key: name, "data-stale": state.lost },
    h("h2", name, h("span.note", ` ${hours}${until === null ? "" : ` until ${cellTime(until)}`}`)),
    calling.length ? h("ol", calling.map(item)) : h("p.note", "No machine is waiting."),
  );
}

// A controller's last job is its first beyond a shift, unless it can't see so far.
function reach(machines) {
  const ends = machines
    .filter(({ name }) => state.plans.get(name).operations.length > 1)
    .map(({ name, next_at }) => ({ name, at: next_at.at(-1) ?? null }))
    .sort((one, other) => one.at - other.at);
  const [first] = ends.filter(({ at }) => at !== null);
  const blind = ends.filter(({ at }) => at === null);
  const unplanned = machines.filter(
    ({ status, next_at }) => next_at.length > 0 && (status.policy !== "backoff" || status.recovering),
  );
  const some = ([{ name }, ...others]) => (others.length ? `${name} and ${count(others.length, "other")}` : name);
  return [
    first && `This list looks ahead to ${cellTime(first.at)}. Times move as the cell runs. `,
    blind.length > 0 && `No further job can be foreseen for ${some(blind)}. `,
    state.cell.for_orders
      ? "A new book may change the jobs too."
      : unplanned.length > 0 && `On ${some(unplanned)} the buffers decide, so the order may change too.`,
  ];
}

const isIdle = (machine) => ["idle", "off_shift"].includes(machine.activity);
const isUnseen = (machine) => isStale(machine) || machine.activity === "unknown";
const isInDoubt = (machine) => isUnseen(machine) || isStopped(machine);

// By the minute, so that rows don't swap places with each status.
const order = ({ under_way, at }) =>
  under_way ? -Infinity : at === null ? Infinity : Math.floor(onCellClock(at) / (showsSeconds() ? 1 : 60));

function table(coming) {
  const [unprinted] = coming.slice(PRINTED.changeovers);
  return [
    h(
      "table.log.coming",
      h("thead", h("tr", HEADS.map((words) => h("th", { scope: "col" }, words)))),
      h("tbody", coming.slice(0, view.most).map(row)),
    ),
    unprinted &&
      h(
        "p.on-paper",
        h("b", `Not on this page: ${count(coming.length - PRINTED.changeovers, "more changeover")}`),
        unprinted.at === null ? "." : `, from ${cellTime(unprinted.at)}.`,
      ),
    coming.length > view.most &&
      h(
        "div.buttons.pager",
        h(
          "button",
          { onclick: changing(() => (view.most += PAGE)) },
          `Show more (${count(coming.length - view.most, "changeover")})`,
        ),
      ),
  ];
}

const names = remembering(({ machines }) => {
  const operations = machines.flatMap((plan) => plan.operations);
  const printed = (all) => {
    const others = new Set(all.filter(Boolean));
    const made = remembering((name) => printedName(name, others, PRINTED.letters));
    return (name) => made(name, name);
  };
  return {
    machine: printed(machines.map((plan) => plan.name)),
    part: printed(operations.map((one) => one.part)),
    family: printed(operations.map((one) => one.family)),
  };
});

function row(changeover, place) {
  const { machine, index, operation, part, family, takes_s, quota } = changeover;
  const stale = isStale(machine);
  const printed = names("", state.cell);
  return h(
    "tr",
    { key: `${machine.name} ${index}`, class: place >= PRINTED.changeovers && "off-paper", "data-stale": stale },
    h("td.expected", when(changeover)),
    h("th", { scope: "row" }, h("a", { href: machineLink(machine.name) }, printed.machine(machine.name))),
    h(
      "td",
      part === null
        ? operation
        : [printed.part(part), h("span.note", ` step ${parseInt(operation.slice(part.length + 1))}`)],
    ),
    h("td", { "data-label": "Family" }, part === null ? "?" : family ? printed.family(family) : "–"),
    h("td", { "data-label": "Takes" }, takes_s === null ? "?" : duration(takes_s)),
    h("td", { "data-label": "Pieces" }, quota === null ? "all" : number(quota)),
    h("td.marks", isInDoubt(machine) && stateLabel(machine, stale), modeBadge(machine)),
  );
}

function when({ machine, index, under_way, at }) {
  if (under_way) {
    if (isUnseen(machine)) return "Was under way";
    return h("b", machine.status.mode === "shadow" ? "Would be now" : isStopped(machine) ? "Begun" : "Under way");
  }
  if (at === null) return "?";
  if (index === 0 && waitsForSetter(machine) && !isInDoubt(machine))
    return [h("b", cellTime(at)), h("span.note", " waiting")];
  const clock = cellTime(at);
  if (isUnseen(machine)) return `Was ${clock}`;
  if (isStopped(machine)) return `Not before ${clock}`;
  return expected(at);
}

function waitingList(machines) {
  const item = (machine, place) =>
    h(
      "li",
      { key: machine.name, class: place >= PRINTED.machines && "off-paper" },
      h("b", names("", state.cell).machine(machine.name)),
      stateLabel(machine, isStale(machine)),
      h(
        "span.why",
        isStale(machine) && machine.status
          ? `Last heard at ${time(machine.heard_at)}. It may have other changeovers by now.`
          : [h("b", resumeWords(machine)), " ", onMachine(machine.sentence, machine.name)],
      ),
    );
  return h(
    "section.card.waiting",
    h("h2", "Machines that are idle, stopped or not heard"),
    h("ul", machines.map(item)),
    machines.length > PRINTED.machines &&
      h("p.on-paper", `and ${count(machines.length - PRINTED.machines, "more machine")}`),
  );
}
