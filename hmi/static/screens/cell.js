// The overview: every machine, the flow between them, and each part against demand.

import { h, remembering } from "../dom.js";
import { count, number } from "../format.js";
import { alarmsOf, callingInstruction, changing, isStale, redraw, state } from "../state.js";
import { limitBar } from "../widgets/bars.js";
import { columnsFor, flow } from "../widgets/flow.js";
import { icon } from "../widgets/icons.js";
import { tile } from "../widgets/tile.js";

const MOST_IN_FLOW = 30;
const ABOVE_FLOW_REM = 11.5;
const STACKED_REM = 17; // As in styles/cell.css.
const MOST_CALLED_OUT = 8;
const MOST_PARTS = 14;
const LEGEND = {
  running: "running",
  changeover: "changing over",
  no_setter: "waiting for a setter",
  starved: "starved",
  no_room: "waiting for room",
  blocked: "blocked",
  idle: "idle",
  held: "held",
  manual: "in manual",
  down: "down",
  off_shift: "off",
  unknown: "unknown",
  stale: "stale",
};

const view = { text: "", part: "", allParts: false };
let widthPx = 0;

const matches = (name, text) => name.toLowerCase().includes(text.trim().toLowerCase());
const chosen = remembering((cell, text, part) =>
  cell.machines.filter(
    ({ name, operations }) =>
      (!part || operations.some((operation) => operation.part === part)) &&
      (matches(name, text) || operations.some((operation) => matches(operation.name, text))),
  ),
);

export function cellScreen() {
  const plans = chosen("", state.cell, view.text, view.part);
  requestAnimationFrame(measure);
  return [h("section.floor", toolbar(plans), machines(plans)), parts()];
}

function measure() {
  const width = document.querySelector(".floor")?.clientWidth;
  if (width && width !== widthPx) {
    widthPx = width;
    redraw();
  }
}

function toolbar(plans) {
  const tally = new Map();
  for (const { name } of plans) {
    const machine = state.machines.get(name);
    const activity = isStale(machine)
      ? "stale"
      : machine.status.mode === "shadow"
        ? "shadow"
        : machine.activity;
    tally.set(activity, (tally.get(activity) ?? 0) + 1);
  }
  const many = state.cell.machines.length > 12;
  const oninput = changing((event) => (view.text = event.target.value));
  return h(
    "div.toolbar",
    h("h1", view.part ? `Route of ${view.part}` : count(plans.length, "machine")),
    view.part && h("button", { onclick: changing(() => (view.part = "")) }, "Show all machines"),
    h(
      "ul.legend",
      Object.entries({ ...LEGEND, shadow: "in shadow" })
        .filter(([activity]) => tally.has(activity))
        .map(([activity, words]) =>
          h(
            "li",
            { key: activity },
            activity !== "shadow" && icon(activity),
            `${tally.get(activity)} ${words}`,
          ),
        ),
    ),
    many &&
      h("input", {
        type: "search",
        value: view.text,
        oninput,
        placeholder: "Find a machine or part",
        "aria-label": "Find a machine or part",
      }),
  );
}

function machines(plans) {
  if (!plans.length) return h("p.empty", "No machine matches.");
  if (!widthPx) return null;
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  if (plans.length > MOST_IN_FLOW) return crowd(plans);
  if (columnsFor(widthPx / rem) >= 2)
    return flow(plans, view.part, widthPx / rem, innerHeight / rem - ABOVE_FLOW_REM, rem);
  const width = widthPx / rem / Math.max(1, Math.floor(widthPx / rem / STACKED_REM));
  return h(
    "div.stack",
    [...plans].sort((one, other) => urgency(one) - urgency(other)).map((plan) => tile(plan, 5, { width })),
  );
}

const CALM = 9;

function urgency({ name }) {
  const [alarm] = alarmsOf(name);
  const ranks = [callingInstruction(state.machines.get(name)) ? 2 : CALM];
  if (alarm) ranks.push(alarm.cleared_at === null ? { high: 0, medium: 1, low: 3 }[alarm.priority] : 4);
  return Math.min(...ranks);
}

const byName = remembering((plans) => {
  const { compare } = new Intl.Collator(undefined, { numeric: true });
  return [...plans].sort((one, other) => compare(one.name, other.name));
});

// Too many for arrows: all as small tiles that keep their places, and above them those that need a person.
function crowd(plans) {
  const called = plans
    .filter((plan) => urgency(plan) < CALM)
    .sort((one, other) => urgency(one) - urgency(other));
  const longest = Math.max(...plans.map((plan) => plan.name.length));
  return [
    called.length > 0 &&
      h(
        "div.stack",
        called.slice(0, MOST_CALLED_OUT).map((plan) => tile(plan, 3)),
      ),
    h(
      "div.crowd",
      { style: { "--name": `${Math.min(longest, 18)}ch` } },
      byName("", plans).map((plan) => tile(plan, 0)),
    ),
    h("p.note", "Each bar is the machine's fullest buffer. Choose a part to see its flow."),
  ];
}

const routedParts = remembering(
  (cell) => new Set(cell.machines.flatMap((plan) => plan.operations.map((one) => one.part))),
);
const isLate = (part) => part.behind !== null && part.bound !== null && part.behind > part.bound;

function parts() {
  const found = state.parts.filter((part) => matches(part.name, view.text));
  const all = found.length ? found : state.parts;
  const rank = (part) => (all.length > MOST_PARTS && isLate(part) ? 0 : part.finished ? 1 : 2);
  const shown = [...all]
    .sort((one, other) => rank(one) - rank(other))
    .slice(0, view.allParts ? 500 : MOST_PARTS);
  const highest = Math.max(0, ...shown.map((part) => part.behind ?? 0));
  const normal = shown.some((part) => part.bound !== null)
    ? "Up to the mark is normal."
    : "No limit is known.";
  const [title, note] = state.cell.for_orders
    ? ["Still to make", "For the whole book. Orders shows what will be late."]
    : ["Parts against demand", `Some pieces are always under way. ${normal}`];
  return h(
    "aside.parts",
    { "aria-labelledby": "parts-title" },
    h("h2", { id: "parts-title" }, title),
    h("p.note", note),
    h(
      "ul",
      shown.map((part) => partRow(part, highest)),
    ),
    all.length > MOST_PARTS &&
      h(
        "button",
        { onclick: changing(() => (view.allParts = !view.allParts)) },
        view.allParts ? "Show fewer" : `Show more of the ${number(all.length)}`,
      ),
  );
}

function partRow(part, highest) {
  const { name, behind, bound } = part;
  const stale = state.lost || part.stale;
  const late = isLate(part);
  const verdict =
    behind === null
      ? "Unknown"
      : stale
        ? "Stale"
        : late
          ? "▲ Late"
          : state.cell.for_orders || (bound === null && behind > 0)
            ? ""
            : part.demand_per_hour === 0
              ? "No demand"
              : "On track";
  const lacks = state.cell.for_orders ? "to make" : "behind";
  const lag = behind === null ? "" : behind < 0 ? `${number(-behind)} ahead` : `${number(behind)} ${lacks}`;
  const routed = routedParts("", state.cell).has(name);
  const onclick = changing(() => routed && (view.part = view.part === name ? "" : name));
  return h(
    "li",
    { key: name },
    h(
      routed ? "button.part" : "div.part",
      {
        onclick,
        "aria-pressed": routed && String(view.part === name),
        "data-part": name,
        "data-stale": stale,
      },
      h("b.name", name),
      h("span.verdict", { class: [late && !stale && "over", stale && "is-stale"] }, verdict),
      limitBar(behind, bound, highest, late && "low"),
      h("span.figure", lag),
    ),
  );
}
