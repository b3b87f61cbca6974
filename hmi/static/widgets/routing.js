// Draws the links between placed machines along the aisles between them, so that none passes behind a tile.
// Aisle n lies after column n, or below row n.

const LANE_PX = 9;
const DOOR_PX = 22;

// Gives each link's corners in pixels. `size` has the tiles' `width` and `height`, and the gaps `gapX` and `gapY`.
export function route(links, { seats, rows, columns }, { width, height, gapX, gapY }) {
  const groups = new Map();
  // A coordinate that is settled later, when it is known how many lines share its aisle or its doorway.
  const share = (name, middle, room, pitch) => {
    if (!groups.has(name)) groups.set(name, { middle, room, pitch, slots: [] });
    const slot = {};
    groups.get(name).slots.push(slot);
    return slot;
  };
  const left = (column) => column * (width + gapX);
  const top = (row) => row * (height + gapY);
  const sideDoor = (aisle, row) =>
    share(`side ${aisle} ${row}`, top(row) + height / 2, 0.8 * height, DOOR_PX);
  const endDoor = (aisle, column) =>
    share(`end ${aisle} ${column}`, left(column) + width / 2, 0.8 * width, 2 * DOOR_PX);
  const lane = (name, middle, gap) => share(name, middle, 0.45 * gap, LANE_PX);
  const side = (seat, aisle) => ({ px: left(seat.column) + (aisle === seat.column ? width : 0) });
  const end = (seat, aisle) => ({ px: top(seat.row) + (aisle === seat.row ? height : 0) });

  function corners(from, to) {
    const across = to.column - from.column;
    const down = to.row - from.row;
    if (!across && Math.abs(down) === 1) {
      const aisle = Math.min(from.row, to.row);
      const x = endDoor(aisle, from.column);
      return [
        [x, end(from, aisle)],
        [x, end(to, aisle)],
      ];
    }
    const aisle = across > 0 || (!across && from.column < columns - 1) ? from.column : from.column - 1;
    const y = sideDoor(aisle, from.row);
    const start = [side(from, aisle), y];
    if (!down && Math.abs(across) === 1) return [start, [side(to, aisle), y]];
    const x = lane(`upright ${aisle}`, left(aisle) + width + gapX / 2, gapX);
    if (Math.abs(across) <= 1) {
      const arrival = sideDoor(aisle, to.row);
      return [start, [x, y], [x, arrival], [side(to, aisle), arrival]];
    }
    const level = down > 0 || (!down && to.row === rows - 1 && rows > 1) ? to.row - 1 : to.row;
    const along = lane(`level ${level}`, top(level) + height + gapY / 2, gapY);
    const arrival = endDoor(level, to.column);
    return [start, [x, y], [x, along], [arrival, along], [arrival, end(to, level)]];
  }

  const routes = links.map(([from, to]) => corners(seats.get(from), seats.get(to)));
  for (const { middle, room, pitch, slots } of groups.values()) {
    const step = Math.min(pitch, room / Math.max(1, slots.length - 1));
    slots.forEach((slot, at) => (slot.px = middle + step * (at - (slots.length - 1) / 2)));
  }
  return routes.map((points) => points.map(([x, y]) => [Math.round(x.px), Math.round(y.px)]));
}

// As an SVG path with rounded corners, so that a crossing can't be taken for a junction.
export function pathThrough(points, radius = 8) {
  const towards = ([x, y], [otherX, otherY]) => {
    const length = Math.hypot(otherX - x, otherY - y) || 1;
    const part = Math.min(radius, length / 2) / length;
    return `${x + (otherX - x) * part} ${y + (otherY - y) * part}`;
  };
  const bends = points
    .slice(1, -1)
    .map(
      (point, at) => `L${towards(point, points[at])}Q${point.join(" ")} ${towards(point, points[at + 2])}`,
    );
  return `M${points[0].join(" ")}${bends.join("")}L${points.at(-1).join(" ")}`;
}
