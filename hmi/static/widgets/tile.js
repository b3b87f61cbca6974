// A machine on the Cell screen.

import { h, remembering } from "../dom.js";
import { count, exactTime, number } from "../format.js";
import { alarmsOf, callingInstruction, isStale, isStopped, machineLink, state } from "../state.js";
import { levelBar, levelFigure, readingsOf } from "./bars.js";
import { cellTime, fromNow, nextJob, restingWords } from "./coming.js";
import { icon, priorityMark } from "./icons.js";
import { instructionWords, modeBadge, progressLine, stateLabel } from "./job.js";
import { onMachine } from "./names.js";

const NARROW_REM = 17;
// In rem: a letter of a buffer's name, and all in its row that is no name.
const LETTER = 0.52;
const BESIDE_NAMES = 9.5;

const made = remembering((plan, machine, stale, alarms, rows, column, row, width) => {
  const readings = readingsOf(machine, plan);
  const instruction = !stale && callingInstruction(machine);
  const stopped = !stale && ["held", "manual", "blocked", "unknown"].includes(machine.activity);
  const standing = alarms.find((alarm) => alarm.cleared_at === null);
  return h(
    "a.tile",
    {
      key: plan.name,
      href: machineLink(plan.name),
      class: [
        !rows && "small",
        !rows && stopped && "stopped",
        standing?.priority ?? (instruction && "asks"),
        machine.status?.mode === "shadow" && "shadow",
      ],
      title: rows ? null : `${plan.name}: ${stale ? "stale" : machine.state}`,
      "data-machine": plan.name,
      "data-stale": stale,
      style: { "grid-column": column, "grid-row": row },
    },
    rows ? large(plan, machine, stale, alarms, readings, rows, width) : small(machine, stale, alarms, readings),
  );
});

// `rows` is the room for buffers; without any, the tile is a small one.
export function tile(plan, rows, place) {
  const machine = state.machines.get(plan.name);
  const inputs = [
    plan,
    machine,
    isStale(machine),
    alarmsOf(plan.name),
    rows,
    place?.column + 1 || null,
    place?.row + 1 || null,
    place?.width ?? NARROW_REM,
  ];
  return made(`${Boolean(rows)} ${plan.name}`, ...inputs);
}

const fullestFirst = (readings) => [...readings].sort((one, other) => other.share - one.share || 0);

const onward = ({ feeds }) => `→ ${feeds.join(", ") || "out"}`;
const longest = (texts) => Math.max(...texts.map((text) => text.length));

// The width at which each buffer has one line.
export const rowRem = (plan) =>
  BESIDE_NAMES +
  LETTER * longest(plan.buffers.map(({ name }) => onMachine(name, plan.name))) +
  LETTER * longest(plan.operations.map(onward));

function large(plan, machine, stale, alarms, readings, rows, width) {
  const job = machine.status?.job;
  const fullest = new Set(fullestFirst(readings).slice(0, readings.length > rows ? rows - 1 : rows));
  const operations = new Map(plan.operations.map((operation) => [operation.name, operation]));
  const row = (one) =>
    h(
      "span.buffer",
      { key: one.name, "data-buffer": one.name, class: job?.operation === one.operation && "current" },
      h("span.name", onMachine(one.name, plan.name)),
      levelBar(one),
      levelFigure(one),
      h("span.onward", onward(operations.get(one.operation))),
      one.resting && h("span.aside", `and ${number(one.resting.pieces)} resting ${restingWords(one.resting)}`),
      one.shared_with.length > 0 && h("span.aside", `shared with ${one.shared_with.join(", ")}`),
    );
  return [
    h("span.head", h("h2", plan.name), modeBadge(machine), stateLabel(machine, stale)),
    callout(machine, stale, alarms),
    jobLine(machine),
    machine.status && nextLine(plan, machine, stale),
    h(
      "span.buffers",
      { class: rowRem(plan) > width && "two-lines" },
      readings.filter((one) => fullest.has(one)).map(row),
    ),
    readings.length > rows &&
      h("span.more", `and ${count(readings.length - fullest.size, "emptier buffer")}`),
  ];
}

function nextLine(plan, machine, stale) {
  const next = nextJob(machine) ?? (plan.operations.length === 1 && { operation: plan.operations[0].name });
  const timed = next?.at && !stale && !isStopped(machine);
  return h(
    "span.next",
    h("span.name", "Next ", next ? h("b", onMachine(next.operation, plan.name)) : "not known yet"),
    timed && h("span.figure", fromNow(next.at)),
  );
}

function callout(machine, stale, alarms) {
  const [alarm] = alarms;
  const instruction = callingInstruction(machine);
  if (stale && machine.status)
    return h("span.callout.is-stale", h("span", `Last known at ${exactTime(machine.heard_at)}`));
  if (alarm && !instruction?.stop && (!instruction || (alarm.cleared_at === null && alarm.priority !== "low"))) {
    const words = `${alarm.title}${alarm.cleared_at ? " (cleared)" : ""}`;
    return h(
      "span.callout",
      priorityMark(alarm),
      h("span", words),
      alarms.length > 1 && `+${alarms.length - 1}`,
    );
  }
  return instruction && h("span.callout.asks", icon("manual"), h("span", instructionWords(machine)));
}

function jobLine(machine) {
  const { status, cause, activity, resumes_at } = machine;
  const words = (text) => h("span.job", h("span.name", text));
  if (!status) return words("Waiting for its controller");
  if (activity === "off_shift" && resumes_at !== null) return words(`Starts again at ${cellTime(resumes_at)}`);
  if (status.activity === "unknown") return words("Its PLC is not heard");
  const begun = status.job && (status.job.phase !== "waiting" || status.job.made > 0);
  const held = status.held_by !== null && words(`Held by ${status.held_by}`);
  const cramped = cause && words(`No room in ${status.full_racks[0]}, because of ${cause.machine}`);
  if (held || cramped || begun) return [begun && progressLine(machine), held || cramped];
  if (status.waiting === "pieces")
    return words(status.idle_for === "least_run" ? "Too few pieces for a run" : "Nothing is waiting");
  return words(status.waiting === "plan" ? "Waiting on purpose" : "No job");
}

function small(machine, stale, alarms, readings) {
  const activity = stale ? "stale" : machine.activity;
  const next = nextJob(machine);
  const working = ["running", "changeover", "starved"].includes(activity);
  return [
    h("span.head", h("b.name", machine.name), alarms.length ? priorityMark(alarms[0]) : icon(activity)),
    h(
      "span.name",
      h("span.unseen", `${machine.state}, `),
      stale ? "Stale" : working ? onMachine(machine.status.job?.operation, machine.name) : machine.state,
    ),
    next && h("span.name", `→ ${onMachine(next.operation, machine.name)}`),
    levelBar(fullestFirst(readings)[0]),
  ];
}
