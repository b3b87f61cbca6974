// Hold, resume, run next and withdrawing it, and correcting what is owed.

import { h } from "../dom.js";
import { number } from "../format.js";
import { isStale, state } from "../state.js";
import { choices, openDialog, questioned } from "./dialog.js";
import { asOperator } from "./login.js";
import { onMachine } from "./names.js";
import { act, isPending, reporting } from "./notices.js";

const SMALL_CORRECTION = 10;

export function commandButtons(plan, machine) {
  const disabled = isStale(machine) || isPending(machine.name);
  const button = (words, ask) =>
    h("button", { key: words, disabled, onclick: asOperator(() => ask(machine, plan)) }, words);
  return h(
    "div.buttons",
    machine.status?.held_by ? button("Resume", askToResume) : button("Hold", askToHold),
    plan.operations.length > 1 && button("Run next…", askWhatNext),
    !state.cell.for_orders && owedBy(machine, plan).size > 0 && button("Correct owed…", askWhatIsOwed),
  );
}

function ask(machine, action, dialog) {
  const shadow = machine.status.mode === "shadow";
  openDialog({
    ...dialog,
    body: () => [
      dialog.body(),
      shadow &&
        h("p", h("b", "In shadow mode this changes only what is shown. The machine is not affected.")),
    ],
    submit: (form) => {
      const wish = { machine: machine.name, action, ...form, ...dialog.numbers?.(form) };
      return questioned(dialog.doubt?.(wish), dialog.verb, () => act(wish));
    },
  });
}

function askToHold(machine) {
  const effect =
    machine.status.mode === "operator"
      ? "Its operator is told to stop, and it gets no new instruction"
      : "It finishes its piece or its changeover, then waits";
  ask(machine, "hold", {
    title: `Hold ${machine.name}?`,
    verb: `Hold ${machine.name}`,
    body: () => [
      h("p", `${effect} until someone resumes it.`),
      h("p", h("b", "A hold is not a safety stop."), " Lock the machine out before you reach into it."),
    ],
  });
}

function askToResume(machine) {
  ask(machine, "resume", {
    title: `Resume ${machine.name}?`,
    verb: `Resume ${machine.name}`,
    body: () =>
      h(
        "p",
        `It was held by ${machine.status.held_by}. `,
        h("b", "It may start at once: see that everyone is clear of it."),
      ),
  });
}

function askWhatNext(machine, plan) {
  const latest = () => state.machines.get(machine.name) ?? machine;
  const option = ({ name }) => {
    const { levels, status } = latest();
    const buffers = plan.buffers.filter((buffer) => buffer.operation === name);
    const racks = buffers.filter((buffer) => !buffer.is_store);
    const pieces = racks.length
      ? `${racks.map((rack) => number(levels[rack.name])).join(" + ")} waiting`
      : `${number(levels[buffers[0].name])} owed`;
    const room = name in status.rooms && `, room for ${number(status.rooms[name])}`;
    return [name, h("b", onMachine(name, plan.name)), h("span.note", pieces, room)];
  };
  ask(machine, "run_next", {
    title: `What should ${machine.name} run next?`,
    verb: "Run it next",
    body: () => [
      choices("Operation", "operation", plan.operations.map(option)),
      h("p", "The present job is finished first. Other parts wait longer, and are caught up afterwards."),
    ],
    warn: ({ operation }) => operation && hindrance(plan, latest(), operation),
  });
}

// What was asked for and has not begun, with any warning that still holds, and the way back.
export function request(plan, machine) {
  const operation = machine.status?.asked_for;
  if (!operation) return null;
  const warning = hindrance(plan, machine, operation);
  const wish = { machine: machine.name, action: "withdraw", operation };
  const onclick = asOperator(() => reporting("Not withdrawn", () => act(wish)));
  return [
    h(
      "div.toolbar",
      h("p", h("b", onMachine(operation, plan.name)), " has been asked for."),
      h("button", { key: operation, disabled: isStale(machine) || isPending(machine.name), onclick }, "Withdraw"),
    ),
    warning && h("p.caution", warning),
  ];
}

// Why running this operation next would not help, if there is a reason.
function hindrance(plan, { levels, status }, operation) {
  const name = onMachine(operation, plan.name);
  const { batch } = plan.operations.find((one) => one.name === operation) ?? {};
  const buffers = plan.buffers.filter((buffer) => buffer.operation === operation);
  const wasted = status.set_up_for === operation ? "" : " The changeover may be for nothing.";
  if (status.rooms[operation] === 0) return `${name} has no room for its pieces. It can't run until there is.`;
  for (const { name: buffer, is_store } of buffers) {
    const count = status.buffers[buffer]?.count;
    if (count === 0) return `${name} has no pieces ${is_store ? "in its store" : "waiting"}.${wasted}`;
    if (levels[buffer] === 0) return `No pieces of ${name} are owed.${wasted}`;
    if (count == null && !is_store) return `It is not known whether ${name} has pieces waiting.${wasted}`;
    if (count != null && count < batch)
      return `${name} has only ${number(count)} of the ${number(batch)} pieces for a batch.${wasted}`;
  }
  return null;
}

// By operation, for those that draw from a store.
const owedBy = (machine, plan) =>
  new Map(
    plan.buffers
      .map(({ name, operation }) => [operation, machine.status?.buffers[name]?.owed])
      .filter(([, owed]) => owed != null),
  );

function askWhatIsOwed(machine, plan) {
  const options = [...owedBy(machine, plan)].map(([name, owed]) => [
    name,
    h("b", onMachine(name, plan.name)),
    h("span.note", `${number(Math.floor(owed))} owed now`),
  ]);
  const owed = { name: "owed", type: "number", min: -1e6, max: 1e6, required: true };
  ask(machine, "correct_owed", {
    title: `What does ${machine.name} really owe?`,
    verb: "Correct it",
    body: () => [
      choices("Operation", "operation", options, options.length === 1 ? options[0][0] : null),
      h("label.field", "Pieces owed", h("input", owed)),
      h("p", "Lower it for pieces made by hand, and raise it for pieces lost. Below 0 is made ahead."),
      h("p", "A run of that operation stops after its piece, and the next job is chosen afresh."),
    ],
    numbers: (form) => ({ owed: Number(form.owed) }),
    doubt: ({ operation, owed }) => {
      const before = Math.floor(owedBy(machine, plan).get(operation));
      const { bound } = machine.status.buffers[plan.buffers.find((one) => one.operation === operation).name];
      return (
        Math.abs(owed - before) > Math.max(bound ?? 0, Math.abs(before), SMALL_CORRECTION) && [
          `Are ${number(owed)} pieces really owed?`,
          `${number(before)} are owed now${bound ? `, and it is seldom more than ${number(bound)}` : ""}.`,
        ]
      );
    },
  });
}
