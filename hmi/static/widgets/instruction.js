// The large button for a machine that is worked by hand.

import { h } from "../dom.js";
import { count, duration, number } from "../format.js";
import { instructionFor, isStale, redraw, waitsForSetter } from "../state.js";
import { questioned } from "./dialog.js";
import { instructionWords } from "./job.js";
import { asOperator } from "./login.js";
import { act, isPending, reporting } from "./notices.js";

// The next instruction must have been on the screen for a moment before it can be confirmed.
const REST_AFTER_CONFIRMING_MS = 1500;
// A key too many gives ten times the figure. A few pieces over are everyday.
const LIKELY_AT_MOST = 1.5;
let resting = false;

export function instructionPanel(plan, machine) {
  const instruction = instructionFor(machine);
  if (!instruction) return null;
  const { seq, action, quota, stop } = instruction;
  const isRun = action === "run";
  const onsubmit = (event) => {
    event.preventDefault();
    const made = isRun ? Number(event.target.elements.made.value) : undefined;
    const request = { machine: machine.name, action: "confirm", seq, made };
    asOperator(() =>
      questioned(isRun && doubt(plan, machine, made), `Record ${number(made)}`, () => confirm(request)),
    )();
  };
  const made = {
    name: "made",
    type: "number",
    inputmode: "numeric",
    min: 0,
    max: 32767,
    required: true,
    // A run that was called off has most likely not reached its quota.
    value: stop ? "" : (quota ?? ""),
  };
  return h(
    "form.instruction",
    { key: `${seq} ${stop}`, onsubmit, "aria-label": "Instruction", "data-stale": isStale(machine) },
    h(
      "div.order",
      h("h2", instructionWords(machine)),
      h("p", isRun ? runAdvice(machine.status, stop) : changeoverAdvice(machine)),
    ),
    isRun && h("label.field", "Pieces made", h("input", made)),
    h(
      "button.primary.large",
      { disabled: isStale(machine) || resting || isPending(machine.name) },
      isRun ? "Run done" : "Changeover done",
    ),
  );
}

const changeoverAdvice = (machine) =>
  (waitsForSetter(machine) ? `This one is for ${machine.setter.crew}. ` : "") +
  "Press the button when the machine is ready to run.";

function doubt(plan, { status }, made) {
  const { operation, quota } = status.instruction;
  const title = `Did you really make ${count(made, "piece")}?`;
  if (quota !== null) return made > LIKELY_AT_MOST * quota + 1 && [title, `The order was for ${number(quota)}.`];
  const { time_s, batch } = plan.operations.find(({ name }) => name === operation) ?? {};
  const usual = Math.floor(status.job.elapsed_s / time_s) + batch;
  const words = `At its usual speed the machine makes ${number(usual)} in that time.`;
  return made > LIKELY_AT_MOST * usual + 1 && [title, words];
}

// Under backoff a run has its time, as it has on a PLC, however few pieces come.
function runAdvice({ policy, recovering, job }, stop) {
  const finish = "put in how many you made and press the button.";
  if (stop) return `Finish the piece in hand. Then ${finish}`;
  if (policy !== "backoff" || recovering || job?.planned_s == null)
    return `When you have finished, or pieces run out, ${finish}`;
  const leftS = job.planned_s - job.elapsed_s;
  if (leftS <= 0) return `Its time is up, so don't wait for more pieces. When you have finished, ${finish}`;
  return `If pieces run out, wait for more, for ${duration(leftS)} at most. Then ${finish}`;
}

async function confirm(request) {
  if (resting) return;
  resting = true;
  redraw();
  await reporting("The confirmation may not have arrived", () => act(request));
  setTimeout(() => {
    resting = false;
    redraw();
  }, REST_AFTER_CONFIRMING_MS);
}
