// A machine's past: its timeline, and its buffers' trends. All share one time axis.

import { h } from "../dom.js";
import { duration, number, percent, time } from "../format.js";
import { roundUp } from "./bars.js";
import { onMachine } from "./names.js";

const WIDTH = 1000;
const HEIGHT = 100;
const ALWAYS = { running: "Running", changeover: "Changing over", starved: "Starved", down: "Down" };
const IF_SEEN = {
  no_setter: "No setter",
  no_room: "No room",
  blocked: "Blocked",
  idle: "Idle",
  held: "Held",
  manual: "In manual",
  off_shift: "Off shift",
  unknown: "Unknown",
};

const share = (past, at) => (at - past.since) / (past.until - past.since);
const x = (past, at) => (WIDTH * share(past, at)).toFixed(1);
const canvas = (label, ...shapes) =>
  h(
    "svg.chart",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    shapes,
  );

// A demo's clock times would not fit its durations, so it shows how long ago instead.
export function axis(past) {
  const label = (part) => {
    const at = past.since + part * (past.until - past.since);
    return part === 1 ? "now" : past.speed === 1 ? time(at) : `−${duration((past.until - at) * past.speed)}`;
  };
  return h(
    "div.lane.axis",
    h("span"),
    h(
      "span.ticks",
      [0, 0.25, 0.5, 0.75, 1].map((part) => h("span", { style: { left: percent(part) } }, label(part))),
    ),
  );
}

// One lane for each activity, so that place tells them apart. Beside each is the time spent in it.
// Without a PLC nothing tells of starving or faults, so `sensed` is false and their lanes are left out.
export function timeline(past, machine, sensed) {
  const always = sensed ? Object.keys(ALWAYS) : ["running", "changeover"];
  const known = Object.values(past.spent_s).reduce((sum, seconds) => sum + seconds, 0);
  const unrecorded = (past.until - past.since) * past.speed - known;
  const lanes = Object.entries({ ...ALWAYS, ...IF_SEEN }).filter(
    ([activity]) => always.includes(activity) || past.spent_s[activity] > 0,
  );
  const gaps = gapsIn(past);
  return [
    h("div.jobs", jobs(past, machine, gaps)),
    lanes.map(([activity, words]) => {
      const spent = past.spent_s[activity] ?? 0;
      const spans = past.spans.filter((span) => span.activity === activity);
      return h(
        "div.lane",
        { key: activity, "data-activity": activity },
        h("span.name", words),
        canvas(
          `When it was ${words.toLowerCase()}`,
          h("path.gap", { d: blocks(past, gaps) }),
          h("path.block", { class: activity, d: blocks(past, spans) }),
        ),
        h(
          "span.figure",
          known ? [h("b", duration(spent)), h("span.share", `${Math.round((100 * spent) / known)}%`)] : "?",
        ),
      );
    }),
    axis(past),
    !sensed && h("p.note", "Time starved or down is not known for this machine."),
    unrecorded > 0.02 * known &&
      h(
        "p.note",
        `Nothing was recorded for ${duration(unrecorded)} of this time (shaded). The percentages leave it out.`,
      ),
  ];
}

const blocks = (past, spans) =>
  spans
    .map(
      (span) =>
        `M${x(past, span.at)} 0H${Math.max(x(past, span.until), Number(x(past, span.at)) + 0.6)}V${HEIGHT}H${x(past, span.at)}z`,
    )
    .join("");

function gapsIn(past) {
  const ends = [past.since, ...past.spans.map((span) => span.until)];
  const starts = [...past.spans.map((span) => span.at), past.until];
  return ends.map((at, index) => ({ at, until: starts[index] })).filter((gap) => gap.until - gap.at > 1.5);
}

// A lane for each operation, since no name would fit in a short run.
function jobs(past, machine, gaps) {
  const operations = [...new Set(past.spans.map((span) => span.operation).filter(Boolean))].sort();
  return operations.map((operation) => {
    const spans = past.spans.filter((span) => span.operation === operation);
    return h(
      "div.lane",
      { key: operation },
      h("b.name", onMachine(operation, machine)),
      canvas(
        `When its job was ${operation}`,
        h("path.gap", { d: blocks(past, gaps) }),
        h("path.block", { d: blocks(past, spans) }),
      ),
    );
  });
}

// The line breaks wherever the count was unknown or unheard.
export function trend(past, { name, limit }) {
  const points = past.levels[name] ?? [];
  const highest = Math.max(0, ...points.map(([, level]) => level ?? 0));
  const top = limit === null ? roundUp(highest) : 1.2 * Math.max(1, limit, highest);
  const y = (level) => (HEIGHT * (1 - level / top)).toFixed(1);
  let line = "";
  points.forEach(([at, level], index) => {
    const [lastAt, lastLevel] = points[index - 1] ?? [];
    const joined = lastLevel != null && at - lastAt <= past.gap_s;
    if (level !== null) line += `${joined ? "L" : "M"}${x(past, at)} ${y(level)}${joined ? "" : "h.1"}`;
  });
  return h(
    "span.trend",
    canvas(
      line ? `${name} was ${number(highest)} at its highest` : `No count of ${name} is known`,
      h("path.gap", { d: blocks(past, gapsIn(past)) }),
      limit !== null && h("path.limit", { d: `M0 ${y(limit)}H${WIDTH}` }),
      h("path.line", { d: line }),
    ),
    h("span.scale", { style: { top: percent(1 - (limit ?? top) / top) } }, number(limit ?? top)),
  );
}
