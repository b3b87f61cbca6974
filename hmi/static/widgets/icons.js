// Every state and priority has a shape of its own, so nothing is told by colour alone.

import { h } from "../dom.js";

const FILLED = {
  running: "M4 2l10 6-10 6z",
  held: "M3.5 2.5h3v11h-3zM9.5 2.5h3v11h-3z",
  down: "M3 3h10v10H3z",
  off_shift: "M7 2a6 6 0 1 0 7 8.5A5.5 5.5 0 0 1 7 2z",
  manual: "M8 1.5a3 3 0 1 0 0 6 3 3 0 0 0 0-6zM2 14.5c0-7.5 12-7.5 12 0z",
};
const OUTLINED = {
  changeover: "M2 5h11l-3-3M14 11H3l3 3",
  no_setter: "M5.5 2.5a2.2 2.2 0 1 0 0 4.4 2.2 2.2 0 0 0 0-4.4zM1.5 14c0-6 8-6 8 0M11.5 3v.1M13 6.5v.1M14.5 10v.1",
  starved: "M3.5 2h9L3.5 14h9z",
  blocked: "M1.5 8H10L7 4.5M10 8l-3 3.5M13.5 2.5v11",
  no_room: "M2.5 2.5v11h11v-11M5 5h6M5 8h6M5 11h6",
  idle: "M8 3a5 5 0 1 0 0 10A5 5 0 0 0 8 3z",
  unknown: "M5 5.5C5 1.5 11 1.5 11 5.5 11 8 8 7.5 8 10.5M8 13.5v.1",
  stale: "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2zM8 5v3.5h2.5",
  fine: "M2.5 8.5l4 4 7-9",
  failed: "M3.5 3.5l9 9M12.5 3.5l-9 9",
  back: "M10.5 2.5L5 8l5.5 5.5",
};
const PRIORITIES = {
  high: ["M2 2h20v20H2z", "1", 17.5],
  medium: ["M12 1l11.5 21.5H.5z", "2", 20],
  low: ["M12 .5L23.5 12 12 23.5.5 12z", "3", 17],
};

export function icon(name) {
  const path = FILLED[name] ?? OUTLINED[name] ?? OUTLINED.unknown;
  const properties = {
    viewBox: "0 0 16 16",
    "aria-hidden": "true",
    class: name in FILLED ? "filled" : "outlined",
  };
  return h("svg.icon", properties, h("path", { d: path }));
}

// It blinks until it is acknowledged, and is hollow once it has cleared.
export function priorityMark({ priority, cleared_at, acknowledged_by, shelf }) {
  const [path, rank, baseline] = PRIORITIES[priority];
  const looks = [priority, cleared_at && "hollow", acknowledged_by === null && !shelf && "calling"];
  return h(
    "svg.priority",
    { viewBox: "0 0 24 24", role: "img", "aria-label": `${priority} priority`, class: looks },
    h("path", { d: path }),
    h("text", { x: 12, y: baseline }, rank),
  );
}
