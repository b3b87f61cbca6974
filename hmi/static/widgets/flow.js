// The machines as tiles, with arrows for the flow between them.

import { h, remembering } from "../dom.js";
import { isStale, redraw, state } from "../state.js";
import { place } from "./placing.js";
import { pathThrough, route } from "./routing.js";
import { rowRem, tile } from "./tile.js";

const LARGEST_ZOOM = 1.6;
// In rem. The last two are about what styles/cell.css gives, where no name wraps.
const NARROWEST = 17;
const WIDEST = 30;
const GAP_X = 3.6;
const GAP_Y = 2.6;
const TILE_BASE = 6.3;
const BUFFER_ROW = 1.45;

export const columnsFor = (widthRem, tileRem = NARROWEST) =>
  Math.floor((widthRem + GAP_X) / (tileRem + GAP_X));

// Long names get wider tiles and fewer columns, if all still fit on the screen.
function tileWidth(plans, widthRem, heightRem) {
  const heads = plans.map(({ name }) => 9.5 + 0.75 * name.length);
  const wanted = Math.min(WIDEST, Math.max(NARROWEST, ...heads, ...plans.map(rowRem)));
  const rows = Math.ceil(plans.length / Math.max(1, columnsFor(widthRem, wanted)));
  const buffers = Math.min(7, Math.max(...plans.map((plan) => plan.buffers.length)));
  return rows * (TILE_BASE + BUFFER_ROW * buffers + GAP_Y) <= heightRem ? wanted : NARROWEST;
}

const placed = remembering((plans, part, widthRem, heightRem) => {
  const names = plans.map((plan) => plan.name);
  const shown = new Set(names);
  const carried = new Map();
  for (const { name, operations } of plans) {
    for (const operation of operations.filter((one) => !part || one.part === part)) {
      for (const to of operation.feeds.filter((other) => other !== name && shown.has(other))) {
        const key = JSON.stringify([name, to]);
        if (!carried.has(key)) carried.set(key, { ends: [name, to], operations: [] });
        carried.get(key).operations.push(operation.name);
      }
    }
  }
  const links = [...carried.values()];
  const ends = links.map((link) => link.ends);
  const narrowest = tileWidth(plans, widthRem, heightRem);
  const rows = Math.ceil(names.length / Math.max(1, columnsFor(widthRem, narrowest)));
  const grid = place(names, ends, Math.ceil(names.length / rows));
  const bufferRows = Math.min(
    rows === 1 ? 14 : rows === 2 ? 7 : 4,
    Math.max(...plans.map((plan) => plan.buffers.length)),
  );
  return { grid, links, bufferRows, narrowest, height: TILE_BASE + BUFFER_ROW * bufferRows };
});

// A tile is as high as its words need. The rows then keep that height, so that nothing jumps to and fro.
function growToFit(placing, rem) {
  const height = document.querySelector(".flow .tile")?.offsetHeight / rem;
  if (height > placing.height + 0.1) {
    placing.height = height;
    redraw();
  }
}

const sized = remembering(({ grid, links, narrowest }, height, widthRem, heightRem, rem) => {
  const { rows } = grid;
  const ends = links.map((link) => link.ends);
  // Room to spare goes to larger tiles, which can be read from further off, and then to wider aisles.
  const fits = [heightRem / (rows * (height + GAP_Y)), widthRem / (grid.columns * (narrowest + GAP_X))];
  const zoom = Math.max(1, Math.min(LARGEST_ZOOM, ...fits));
  const gapY = Math.max(
    GAP_Y,
    Math.min(2 * GAP_Y, (heightRem / zoom - rows * height) / Math.max(1, rows - 1)),
  );
  const width = Math.min(
    grid.seats.size === 1 ? 2 * WIDEST : WIDEST,
    (widthRem / zoom + GAP_X) / grid.columns - GAP_X,
  );
  const routes = route(ends, grid, {
    width: width * rem,
    height: height * rem,
    gapX: GAP_X * rem,
    gapY: gapY * rem,
  });
  links.forEach((link, at) => (link.path = pathThrough(routes[at])));
  const style = {
    "grid-template-columns": `repeat(${grid.columns}, ${width}rem)`,
    "grid-auto-rows": `minmax(${height}rem, 1fr)`,
    zoom,
    gap: `${gapY}rem ${GAP_X}rem`,
    "padding-bottom": `${rows === 1 ? gapY : 0}rem`,
  };
  return { style, width };
});

export function flow(plans, part, widthRem, heightRem, rem) {
  const placing = placed("", plans, part, widthRem, heightRem);
  const { grid, links, bufferRows, height } = placing;
  const { style, width } = sized("", placing, height, widthRem, heightRem, rem);
  queueMicrotask(() => growToFit(placing, rem));
  const marker = { viewBox: "0 0 10 10", refX: 9, refY: 5, markerWidth: 0.8 * rem, markerHeight: 0.8 * rem };
  return h(
    "div.flow",
    { style },
    h(
      "svg.arrows",
      { "aria-hidden": "true" },
      ["still", "moving"].map((look) =>
        h(
          "marker",
          { ...marker, id: `arrow-${look}`, class: look, markerUnits: "userSpaceOnUse", orient: "auto" },
          h("path", { d: "M0 0l10 5-10 5z" }),
        ),
      ),
      links.map(arrow),
    ),
    plans.map((plan) => tile(plan, bufferRows, { ...grid.seats.get(plan.name), width })),
  );
}

function arrow({ ends, operations, path }) {
  const machine = state.machines.get(ends[0]);
  const { status } = machine;
  const moving =
    !isStale(machine) &&
    status.mode !== "shadow" &&
    status.activity === "running" &&
    operations.includes(status.job?.operation);
  const look = moving ? "moving" : "still";
  return h(
    "path.arrow",
    { d: path, class: look, "marker-end": `url(#arrow-${look})` },
    h("title", `${ends.join(" → ")}: ${operations.join(", ")}`),
  );
}
