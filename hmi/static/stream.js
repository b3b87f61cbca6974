// Follows the server's stream, notices when it has gone quiet or fallen behind, and finds it again.

import { learnAccess } from "./api.js";
import { redraw, state } from "./state.js";

const RETRY_S = 0.5;
const LONGEST_PATIENCE_S = 15;
const ACCESS_EVERY_S = 30;
const CLOCK_DRIFT = 1e-3;

const nowS = () => performance.now() / 1000;

let source = null;
let openedS = -Infinity;
let heardS = nowS();
let accessS = -Infinity;
let staleS = 2;
let tickS = 0.2;
let patienceS = staleS;
let offsetS = Infinity;
let pages = null;

export function follow() {
  document.addEventListener("visibilitychange", () => {
    // A browser allows a server six connections, so a hidden tab gives up its own.
    if (document.hidden) lose();
    watch();
  });
  const tick = () => {
    watch();
    setTimeout(tick, 1000 * tickS);
  };
  tick();
}

function watch() {
  if (document.hidden) return;
  const quiet = nowS() - heardS > staleS;
  if (quiet && !state.lost) lose();
  if (source && quiet && nowS() - openedS > patienceS) {
    patienceS = Math.min(2 * patienceS, LONGEST_PATIENCE_S); // A slow network needs longer for the first event.
    lose();
  }
  const retry = !source && nowS() - openedS > RETRY_S;
  if (retry || nowS() - accessS > ACCESS_EVERY_S) {
    if (state.access?.may_look !== false || nowS() - accessS > 4 * RETRY_S) {
      accessS = nowS();
      learnAccess().catch(() => {});
    }
  }
  if (retry && state.access?.may_look !== false) open();
}

function open() {
  openedS = nowS();
  offsetS = Infinity;
  source = new EventSource("api/stream");
  source.onmessage = (event) => take(JSON.parse(event.data));
  source.onerror = lose;
}

function lose() {
  source?.close();
  source = null;
  state.lost = true;
  redraw();
}

function take(news) {
  if (news.pages) {
    if (pages && pages !== news.pages) location.reload();
    ({ pages, stale_s: staleS, tick_s: tickS } = news);
    patienceS = staleS;
  }
  // An event that sat in a queue is as old as its wait, measured against the quickest that there has been.
  offsetS = Math.min(offsetS + CLOCK_DRIFT * Math.max(0, nowS() - heardS), nowS() - news.clock_s);
  heardS = news.clock_s + offsetS;
  if (news.cell) {
    state.plans = new Map(news.cell.machines.map((plan) => [plan.name, plan]));
    state.machines = new Map();
  }
  for (const section of ["cell", "health", "parts", "alarms", "actions", "orders", "crews", "at"]) {
    if (section in news) state[section] = news[section];
  }
  for (const machine of news.machines) state.machines.set(machine.name, machine);
  state.lost = nowS() - heardS > staleS;
  redraw();
}
