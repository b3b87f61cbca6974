// A machine's state, job and mode, in the few words that the Cell and Machine screens share.

import { h } from "../dom.js";
import { count, duration, number, percent } from "../format.js";
import { instructionFor } from "../state.js";
import { cellTime, fromNow } from "./coming.js";
import { icon } from "./icons.js";
import { onMachine } from "./names.js";

const MODES = { shadow: "Shadow", operator: "By hand" };

export const modeBadge = ({ status }) =>
  MODES[status?.mode] && h("span.badge", { class: status.mode }, MODES[status.mode]);

export function stateLabel(machine, stale) {
  if (stale) return h("span.state.is-stale", icon("stale"), machine.status ? "Stale" : machine.state);
  return h(
    "span.state",
    { class: `is-${machine.activity}` },
    icon(machine.activity),
    machine.state,
  );
}

export function resumeWords({ resumes_at, status }) {
  if (resumes_at === null) return null;
  const starts = status.mode === "shadow" ? "would start" : "starts";
  return `It ${starts} again at ${cellTime(resumes_at)}.`;
}

// The part of a run that went in waiting for pieces is dotted.
export function progressLine({ status: { machine, job, run, mode }, setter }) {
  const { share, waited, words } = setter ? bySetter(job, setter) : progress(job, run, mode);
  const fill = (selector, part) => h(selector, { style: { width: percent(part) } });
  return h(
    "span.job",
    h("b.name", onMachine(job.operation, machine)),
    share !== null &&
      h("span.bar.progress", fill("span.fill", share), waited > 0 && fill("span.fill.waited", waited - 1e-4)),
    h("span.figure", words),
  );
}

// The controller's time for a changeover includes the wait for a setter.
function bySetter(job, { place, at, changing_s }) {
  if (!place) return progress({ ...job, elapsed_s: changing_s });
  return { share: null, words: at === null ? "no setter in sight" : `setter ${setterTime(at)}` };
}

export const setterTime = (at) => (fromNow(at) === "now" ? "any moment" : `at ${cellTime(at)}`);

// `share` is null where the end is not known.
function progress(job, run, mode) {
  if (job.phase === "waiting") {
    return { share: null, words: job.planned_s === null ? "waits" : `in ${duration(job.planned_s)}` };
  }
  // Nothing counts the pieces made by hand, so only the time is known.
  if (job.phase === "changeover" || mode === "operator") {
    if (job.planned_s === null) return { share: null, words: `for ${duration(job.elapsed_s)}` };
    const left = job.planned_s - job.elapsed_s;
    const share = job.planned_s ? job.elapsed_s / job.planned_s : null;
    return { share, words: `${duration(Math.abs(left))} ${left >= 0 ? "left" : "over"}` };
  }
  // A batch is counted only when it is done, which may take hours.
  if (run?.loaded > 1) {
    const done = job.made > 0 ? `${number(job.made)} made, ` : "";
    const left = run.load_left_s < 1 ? "due out" : `${duration(run.load_left_s)} left`;
    return { share: 1 - run.load_left_s / run.load_s, words: `${done}${number(run.loaded)} in, ${left}` };
  }
  if (job.quota === null) return { share: null, words: `${number(job.made)} made` };
  const waited = (job.used - job.made) / job.quota;
  return { share: job.made / job.quota, waited, words: `${number(job.made)} of ${number(job.quota)}` };
}

export function instructionWords(machine) {
  const { action, quota, stop } = instructionFor(machine);
  const operation = onMachine(machine.status.instruction.operation, machine.name);
  if (action === "changeover")
    return stop ? `Stop after the changeover to ${operation}` : `Change over to ${operation}`;
  if (stop) return `Stop making ${operation}`;
  return quota === null
    ? `Run ${operation} until none are waiting`
    : `Make ${count(quota, "piece")} of ${operation}`;
}
