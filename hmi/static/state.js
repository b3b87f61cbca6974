// What the page knows, and what follows from it.

import { remembering } from "./dom.js";

export const state = {
  access: null,
  cell: null,
  plans: new Map(),
  machines: new Map(),
  health: null,
  parts: [],
  crews: [],
  alarms: [],
  actions: [],
  orders: null,
  at: 0, // The server's time at its last word.
  lost: false, // The server has not been heard for too long.
};

let draw = () => {};
let asked = false;

export function drawWith(drawPage) {
  draw = drawPage;
}

export function redraw() {
  if (asked) return;
  asked = true;
  requestAnimationFrame(() => {
    asked = false;
    draw();
  });
}

// For an event handler that changes something and shows the result.
export const changing = (change) => (event) => {
  change(event);
  redraw();
};

export const isStale = (machine) => state.lost || machine.stale;
export const isStopped = ({ status, activity }) =>
  Boolean(status) && (status.held_by !== null || ["down", "manual", "no_room", "blocked"].includes(activity));
export const isCalling = (alarm) => !alarm.shelf && !alarm.acknowledged_by;
export const isStanding = (alarm) => !alarm.shelf && alarm.cleared_at === null;

export const waitsForSetter = ({ setter }) => Boolean(setter?.place);

// In shadow mode an instruction is only what would be commanded.
export function instructionFor({ status }) {
  const instruction = status?.mode === "operator" ? status.instruction : null;
  return instruction && { ...instruction, stop: instruction.stop || status.held_by !== null };
}

// A changeover that waits for a setter can be confirmed, but calls nobody yet.
export function callingInstruction(machine) {
  return waitsForSetter(machine) ? null : instructionFor(machine);
}

const NONE = [];
const byMachine = remembering((alarms) => {
  const groups = new Map();
  for (const alarm of alarms.filter((one) => !one.shelf)) {
    if (!groups.has(alarm.machine)) groups.set(alarm.machine, []);
    groups.get(alarm.machine).push(alarm);
  }
  return groups;
});

// Those that are not shelved, the most urgent first.
export const alarmsOf = (name) => byMachine("", state.alarms).get(name) ?? NONE;

export const machineLink = (name) => `#/machine/${encodeURIComponent(name)}`;
