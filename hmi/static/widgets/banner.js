// One line on every screen that says whether anything needs a person, and what most of all.

import { h } from "../dom.js";
import { count, exactTime } from "../format.js";
import { callingInstruction, instructionFor, isCalling, isStanding, machineLink, state } from "../state.js";
import { alarmName } from "./alarm.js";
import { icon, priorityMark } from "./icons.js";
import { instructionWords } from "./job.js";

export function banner() {
  return h("div.banners", { role: "status" }, state.lost ? serverLost() : lines());
}

const line = (look, href, mark, head, rest, tail) =>
  h(
    href ? "a.banner" : "p.banner",
    { href, class: look },
    mark,
    h("span.words", h("b", head), rest && h("span.rest", ` ${rest}`)),
    tail && h("span.tail", tail),
  );

const serverLost = () =>
  line(
    "is-stale",
    null,
    icon("stale"),
    `All values are stale: no word from the HMI server since ${exactTime(state.at)}.`,
    "This page keeps trying.",
  );

function lines() {
  const machines = [...state.machines.values()];
  const stale = machines.filter((machine) => machine.stale);
  const asking = machines.filter((machine) => !machine.stale && callingInstruction(machine));
  const alarms = state.alarms.filter((alarm) => isStanding(alarm) || isCalling(alarm));
  const shown = [alarms.length > 0 && alarmLine(alarms), asking.length > 0 && askingLine(asking)];
  // An alarm of the silence says the same, and what to do.
  if (stale.length && !alarms.some((alarm) => isStanding(alarm) && /silent|broker/.test(alarm.alarm))) {
    shown.push(staleLine(stale, machines));
  }
  return shown.some(Boolean) ? shown : quietLine(machines.filter((machine) => !machine.stale));
}

function alarmLine(alarms) {
  const [worst] = alarms;
  const alarm =
    alarms.find((one) => isStanding(one) && isCalling(one) && one.priority === worst.priority) ?? worst;
  const tail = alarms.length > 1 && `+${alarms.length - 1} more`;
  if (!isStanding(alarm)) {
    return line(
      "",
      "#/alarms",
      priorityMark(alarm),
      `${alarmName(alarm)} has cleared.`,
      "Acknowledge it when you have seen it.",
      tail,
    );
  }
  return line(
    alarm.priority,
    "#/alarms",
    priorityMark(alarm),
    `${alarmName(alarm)}.`,
    alarm.priority === "low" && alarm.alarm !== "above_bound" ? alarm.consequence : alarm.action,
    tail,
  );
}

function askingLine(asking) {
  const machine =
    asking.find((one) => instructionFor(one).stop) ??
    asking.find((one) => instructionFor(one).action === "changeover") ??
    asking[0];
  const words = `${machine.name}: ${instructionWords(machine)}.`;
  return line(
    "asks",
    machineLink(machine.name),
    icon("manual"),
    words,
    null,
    asking.length > 1 && `+${asking.length - 1} more`,
  );
}

function staleLine(stale, machines) {
  if (!state.health.broker_connected)
    return line("is-stale", null, icon("stale"), "All values are stale: the broker can't be reached.");
  const who = stale.length === 1 ? stale[0].name : `${stale.length} of ${machines.length} machines`;
  const words = stale.some((machine) => machine.status)
    ? `Values are stale for ${who}.`
    : `Waiting to hear from ${who}.`;
  return line("is-stale", null, icon("stale"), words);
}

function quietLine(machines) {
  const blind = machines.filter(({ status }) => status.activity === "unknown").length;
  const among = (test, words) => {
    const found = machines.filter(({ status }) => status.mode !== "shadow" && test(status));
    return (
      found.length > 0 &&
      `${found.length === 1 ? `${found[0].name} is` : `${found.length} machines are`} ${words}.`
    );
  };
  const shelved = state.alarms.filter((alarm) => alarm.shelf).length;
  const notes = [
    among((status) => status.held_by !== null, "held"),
    among((status) => status.activity === "manual", "in manual"),
    among((status) => status.activity === "down", "down"),
    shelved > 0 && `${count(shelved, "alarm")} shelved.`,
  ].filter(Boolean);
  if (blind)
    return line(
      "is-stale",
      null,
      icon("unknown"),
      `The state of ${count(blind, "machine")} is unknown.`,
      notes.join(" "),
    );
  return line(
    "quiet",
    null,
    icon(notes.length ? "idle" : "fine"),
    notes.length ? notes.join(" ") : "Nothing needs a person.",
  );
}
