// Levels as bars against their limits.

import { h } from "../dom.js";
import { number, percent } from "../format.js";

const HEADROOM = 1.2;

// `mark` is the limit, drawn as a line. An unknown value leaves the bar hatched, which is not empty.
function bar(value, mark, full, trouble) {
  const known = value != null;
  return h(
    "span.bar",
    { class: [!known && "unknown", trouble].flat(), "aria-hidden": "true" },
    known && h("span.fill", { style: { width: percent(value / full) } }),
    known && mark != null && h("span.mark", { style: { left: percent(mark / full) } }),
  );
}

// Bars without a limit share a scale that fits the `highest` of them, so that they can be compared.
export const limitBar = (value, limit, highest, trouble) =>
  bar(value, limit, limit == null ? roundUp(highest) : Math.max(1, limit * HEADROOM, value), trouble);

// The next of 10, 20, 50, 100, ...
export function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(Math.max(10, value ?? 0)));
  return [1, 2, 5, 10].map((step) => step * decade).find((round) => round >= (value ?? 0));
}

// The machine's buffers as the cell file has them, with what its controller says of each.
export function readingsOf(machine, plan) {
  const highest = plan.buffers.reduce((most, { name }) => Math.max(most, machine.levels[name] ?? 0), 0);
  return plan.buffers.map((buffer) => reading(machine, buffer, highest));
}

function reading(machine, buffer, highest) {
  const told = machine.status?.buffers[buffer.name];
  const level = machine.levels[buffer.name] ?? null;
  const due = buffer.is_store && told?.owed != null;
  const uncounted = buffer.is_store && told != null && level === null && !told.problem;
  const bound = buffer.is_store && !due ? null : (told?.bound ?? null);
  const capacity = buffer.is_store ? null : buffer.capacity;
  const limits = [bound, capacity].filter((limit) => limit !== null);
  const limit = limits.length ? Math.min(...limits) : null;
  const full = level !== null && capacity !== null && level >= capacity;
  const over = level !== null && bound !== null && level > bound;
  return {
    ...buffer,
    level,
    bound,
    capacity,
    limit,
    highest,
    due,
    resting: machine.resting[buffer.name],
    uncounted,
    problem: told?.problem,
    full,
    trouble: full ? "medium" : over ? "low" : null,
    share: level === null ? (uncounted ? 0 : Infinity) : level / Math.max(1, limit ?? 1e6),
  };
}

export const levelBar = (one) =>
  one.uncounted
    ? h("span.store", "from the store")
    : limitBar(one.level, one.limit, one.highest, [one.trouble, one.due && "owed"]);

export const levelFigure = (one) =>
  h(
    "span.figure",
    { class: one.trouble && "over" },
    !one.uncounted && [
      one.trouble && "▲",
      h("b", number(one.level)),
      !one.trouble && !one.due && one.limit !== null && ` / ${number(one.limit)}`,
      one.due && " owed",
      one.trouble && (one.full ? " (full)" : ` (${number(one.level - one.bound)} over)`),
    ],
  );
