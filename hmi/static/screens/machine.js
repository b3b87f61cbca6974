// One machine: now, next and lately.

import { h } from "../dom.js";
import { count, duration, exactTime, number, sentence } from "../format.js";
import { alarmsOf, changing, isStale, isStopped, machineLink, state } from "../state.js";
import { alarmCard } from "../widgets/alarm.js";
import { polled } from "../widgets/asking.js";
import { levelBar, levelFigure, readingsOf } from "../widgets/bars.js";
import { axis, timeline, trend } from "../widgets/charts.js";
import { expected, restingWords } from "../widgets/coming.js";
import { commandButtons, request } from "../widgets/commands.js";
import { icon } from "../widgets/icons.js";
import { instructionPanel } from "../widgets/instruction.js";
import { modeBadge, progressLine, resumeWords, stateLabel } from "../widgets/job.js";
import { onMachine } from "../widgets/names.js";
import { outcomeWords } from "../widgets/notices.js";
import { switcher } from "../widgets/search.js";

const WINDOWS = [
  [3600, "1 h"],
  [8 * 3600, "8 h"],
  [86400, "24 h"],
  [7 * 86400, "7 d"],
];
const MOST_BUFFERS = 12;
const MOST_ALARMS = 3;

const trends = polled("trends", 2000);
const view = { windowS: null, allBuffers: false };
// A shift, except in a demo, which has no past yet.
const windowS = () => view.windowS ?? (state.health.speed === 1 ? 8 * 3600 : 3600);

export function machineScreen(name) {
  const plan = state.plans.get(name);
  const back = h("a.button.back", { href: "#/cell" }, icon("back"), "Cell");
  if (!plan) return h("div.toolbar", back, h("h1", `The cell has no machine “${name}”.`));
  const machine = state.machines.get(name);
  const stale = isStale(machine);
  const alarms = alarmsOf(name);
  const past = trends({ machine: name, window_s: windowS() });
  return [
    h(
      "div.toolbar",
      back,
      h("h1", name),
      modeBadge(machine),
      stateLabel(machine, stale),
      commandButtons(plan, machine),
    ),
    stale &&
      machine.status &&
      h(
        "p.warning.is-stale",
        `These values are stale. They were last known at ${exactTime(machine.heard_at)}.`,
      ),
    machine.status?.mode === "shadow" &&
      h(
        "p.warning.shadow",
        h("b", "Shadow mode: this is only what the controller would do."),
        " Nothing is sent to the machine. Only the counts are real.",
      ),
    instructionPanel(plan, machine),
    alarms.length > 0 && h("ul.alarms", alarms.slice(0, MOST_ALARMS).map(alarmCard)),
    alarms.length > MOST_ALARMS &&
      h("a", { href: "#/alarms" }, `and ${count(alarms.length - MOST_ALARMS, "more alarm")}`),
    h("div.pair", now(machine, stale), next(plan, machine, stale)),
    lately(plan, machine, stale, past),
    actions(name),
  ];
}

function now(machine, stale) {
  const { status } = machine;
  const job = status?.activity === "unknown" ? null : status?.job;
  const own = (text) => onMachine(text, machine.name);
  const serves = new Map(Object.entries(state.orders?.serves ?? {})).get(machine.name);
  const lost = job?.phase === "run" ? job.used - job.made : 0;
  return h(
    "section.card",
    { "data-stale": stale },
    h("h2", stale && status ? "Last known" : status?.mode === "shadow" ? "What it would do" : "Now"),
    h("p.lead", own(machine.sentence)),
    !stale && machine.resumes_at !== null && h("p", h("b", resumeWords(machine))),
    machine.cause &&
      h(
        "p",
        machine.cause.sentence,
        machine.cause.machine !== machine.name && [
          " ",
          h("a", { href: machineLink(machine.cause.machine) }, `Go to ${machine.cause.machine}`),
        ],
      ),
    job && job.phase !== "waiting" && progressLine(machine),
    lost > 0 && h("p.note", `Waiting for pieces has shortened this run by ${number(lost)}.`),
    job && serves && h("p.serves", `It is for ${serves}.`),
    job && h("p", own(machine.why)),
    status?.set_up_for && status.mode !== "shadow" && h("p.note", `Set up for ${own(status.set_up_for)}.`),
  );
}

function next(plan, machine, stale) {
  const { status } = machine;
  const jobs = status?.next_jobs ?? [];
  const asked = status?.asked_for;
  const row = (job, index) =>
    h(
      "tr",
      h(
        "th",
        { scope: "row" },
        onMachine(job.operation, plan.name),
        index === 0 && job.operation === asked && h("span.badge", "Asked for"),
      ),
      h("td", expected(machine.next_at[index])),
      h("td", job.changeover_s ? duration(job.changeover_s) : "none"),
      h("td", index === 0 && job.operation === asked ? surePieces(plan, status, job) : number(job.quota)),
    );
  const unforeseen =
    plan.operations.length === 1
      ? `It runs only ${onMachine(plan.operations[0].name, plan.name)}, so no changeover is coming.`
      : "None can be foreseen at present.";
  return h(
    "section.card",
    { "data-stale": stale },
    h("h2", "Next jobs"),
    request(plan, machine),
    jobs.length
      ? h(
          "table",
          h(
            "thead",
            h(
              "tr",
              ["Operation", "Expected", "Changeover", "Pieces"].map((words) =>
                h("th", { scope: "col" }, words),
              ),
            ),
          ),
          h("tbody", jobs.slice(0, 5).map(row)),
        )
      : h("p", unforeseen),
    jobs.length > 0 && isStopped(machine) && h("p.note", "These times hold only if the machine goes on now."),
  );
}

// A forecast counts on pieces that come and on room that is made, and a request jumps the queue for both.
function surePieces(plan, status, { operation, quota }) {
  const counts = plan.buffers.filter((one) => one.operation === operation).map(({ name }) => status.buffers[name]?.count);
  const sure = Math.min(quota, status.rooms[operation] ?? quota, ...counts.map((count) => count ?? quota));
  return [number(sure), sure < quota && h("span.note", ` at present, up to ${number(quota)}`)];
}

function lately(plan, machine, stale, { answer: past, problem }) {
  const shown = readingsOf(machine, plan).slice(0, view.allBuffers ? 300 : MOST_BUFFERS);
  const operations = new Map(plan.operations.map((operation) => [operation.name, operation]));
  const outdated = state.lost || Boolean(problem);
  return [
    h(
      "section.card.past",
      { "data-stale": outdated },
      h(
        "div.toolbar",
        h(
          "h2",
          machine.status?.mode === "shadow"
            ? "Timeline of what it would have done"
            : "Timeline and time spent",
        ),
        switcher("Time shown", WINDOWS, windowS(), (value) => (view.windowS = value)),
      ),
      problem && !past && h("p.problem", problem),
      past && timeline(past, plan.name, (machine.status?.mode ?? "automatic") === "automatic"),
    ),
    h(
      "section.card.past",
      { "data-stale": stale || outdated },
      h("h2", "Buffers"),
      shown.map((one) => bufferLane(plan.name, one, operations.get(one.operation), past)),
      past && axis(past),
      plan.buffers.length > MOST_BUFFERS &&
        h(
          "button",
          { onclick: changing(() => (view.allBuffers = !view.allBuffers)) },
          view.allBuffers ? "Show fewer" : `Show more of the ${number(plan.buffers.length)}`,
        ),
    ),
  ];
}

function bufferLane(machine, one, { feeds, share, batch }, past) {
  const ways = [
    one.shared_with.length > 0 &&
      `shared with ${one.shared_with.join(", ")}; ${share ? `${number(Math.round(100 * share))}%` : "only a backlog"} here`,
    batch > 1 && `${number(batch)} at a time`,
    one.wait_s > 0 && `counted after a rest of ${duration(one.wait_s)}`,
  ];
  const limits = [
    one.due && "yet to be made from the store",
    one.bound !== null && `bound ${number(one.bound)}`,
    one.capacity !== null && `room for ${number(one.capacity)}`,
  ];
  return h(
    "div.lane.level",
    { key: one.name, "data-buffer": one.name },
    h(
      "span.about",
      h("b", onMachine(one.name, machine)),
      h(
        "span.note",
        feeds.length
          ? ["then ", feeds.map((name, at) => [at > 0 && ", ", h("a", { href: machineLink(name) }, name)])]
          : "then out",
      ),
      ways.filter(Boolean).map((words) => h("span.note", words)),
    ),
    past && !one.uncounted ? trend(past, one) : h("span"),
    h(
      "span.about",
      levelFigure(one),
      levelBar(one),
      h("span.note", limits.filter(Boolean).join(", ")),
      one.resting && h("span", h("b", `${number(one.resting.pieces)} resting`), ` ${restingWords(one.resting)}`),
    ),
    one.problem && h("p.note", `Unknown: ${sentence(one.problem)}`),
  );
}

function actions(name) {
  const recent = state.actions.filter((action) => action.machine === name).slice(0, 5);
  return h(
    "section.card",
    h(
      "div.toolbar",
      h("h2", "Recent actions"),
      h("a.button", { href: `#/decisions/${encodeURIComponent(name)}` }, "Its decisions"),
    ),
    recent.length
      ? h(
          "ul.actions",
          recent.map((action) =>
            h(
              "li",
              { key: action.id },
              h("span.note", exactTime(action.at)),
              h("span", `${onMachine(action.summary, name)}, by ${action.by}. `, h("b", outcomeWords(action))),
            ),
          ),
        )
      : h("p.note", "None lately."),
  );
}
