// Puts machines on a grid so that pieces travel a short way, mostly from left to right.
// The same cell and the same width always give the same picture.

const PASSES = 12;
const TRIES = 40;

// `names` come in the order of the flow; `links` are pairs of names.
export function place(names, links, columns) {
  const rows = Math.ceil(names.length / columns);
  const spots = Array.from({ length: rows * columns }, (_, at) => ({
    column: Math.floor(at / rows),
    row: at % rows,
  }));
  const index = new Map(names.map((name, at) => [name, at]));
  const pairs = links.map(([from, to]) => [index.get(from), index.get(to)]);
  const touching = spots.map(() => []);
  for (const pair of pairs) for (const end of pair) touching[end].push(pair);

  let best = null;
  let seed = 1;
  const random = (below) => (seed = (seed * 48271) % 2147483647) % below;
  for (let attempt = 0; attempt < (names.length > 24 ? 1 : TRIES); attempt++) {
    const seats = [...spots];
    for (let at = 0; attempt && at < seats.length; at++) swap(seats, at, random(seats.length));
    improve(seats, touching, names.length);
    const total = pairs.reduce((sum, pair) => sum + cost(seats, pair), 0) + order(seats, names.length);
    if (!best || total < best.total - 1e-9) best = { total, seats };
  }
  return { rows, columns, seats: new Map(names.map((name, at) => [name, best.seats[at]])) };
}

function swap(seats, one, other) {
  [seats[one], seats[other]] = [seats[other], seats[one]];
}

function cost(seats, [from, to]) {
  const across = seats[to].column - seats[from].column;
  const down = seats[to].row - seats[from].row;
  const length = Math.abs(across) + Math.abs(down);
  return length + (length > 1 ? 1.5 : 0) + (across < 0 ? 0.4 : 0) + (down ? 0.1 : 0) + (down < 0 ? 0.05 : 0);
}

// Breaks ties: what comes first in the flow belongs at the top left.
function order(seats, count) {
  let sum = 0;
  for (let at = 0; at < count; at++)
    sum += ((count - at) / count) * (0.05 * seats[at].column + 0.02 * seats[at].row);
  return sum;
}

function improve(seats, touching, count) {
  const around = (at) => touching[at].reduce((sum, pair) => sum + cost(seats, pair), 0);
  for (let pass = 0, better = true; better && pass < PASSES; pass++) {
    better = false;
    for (let one = 0; one < count; one++) {
      for (let other = one + 1; other < seats.length; other++) {
        const before = around(one) + around(other);
        swap(seats, one, other);
        if (around(one) + around(other) < before - 1e-9) better = true;
        else swap(seats, one, other);
      }
    }
  }
}
