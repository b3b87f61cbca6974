// What is to come, and when.

import { h } from "../dom.js";
import { duration, time } from "../format.js";
import { state } from "../state.js";

// A demo with a calendar has a clock of its own, on which its shifts and breaks fall.
export function onCellClock(at) {
  const { demo_clock, speed } = state.health;
  return demo_clock ? demo_clock[1] + (at - demo_clock[0]) * speed : at;
}

export const showsSeconds = () => state.health.speed !== 1 && !state.health.demo_clock;
export const cellTime = (at) => time(onCellClock(at), { seconds: showsSeconds(), today: onCellClock(state.at) });

export function fromNow(at) {
  const inS = (at - state.at) * state.health.speed;
  return inS < 1 ? "now" : `in ${duration(inS)}`;
}

export const expected = (at) =>
  at === null ? "?" : [h("b", cellTime(at)), h("span.note.off-paper", ` ${fromNow(at)}`)];

// A job that has been chosen and waits for its start is still to come.
export function nextJob({ status, resumes_at, next_at, activity, setter, changeovers: [first] }) {
  if (activity === "off_shift" && setter?.place) return { ...status.job, at: setter.at };
  if (status?.job?.phase === "waiting" && !status.job.made) {
    const changes = resumes_at !== null && first?.operation === status.job.operation;
    return { ...status.job, at: changes && status.set_up_for !== first.operation ? first.at : resumes_at };
  }
  if (status?.next_jobs.length) return { ...status.next_jobs[0], at: next_at[0] };
  return status?.asked_for ? { operation: status.asked_for, at: null } : null;
}

export function restingWords({ first_at, last_at }) {
  if (first_at === null || last_at === null) return "";
  const [first, last] = [first_at, last_at].map(cellTime);
  return first === last ? `until ${last}` : `until ${first}–${last}`;
}
