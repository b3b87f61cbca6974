// A machine's state, job and mode, in the few words that the Cell and Machine screens share.

import { h } from "../dom.js";
import { count, duration, number } from "../format.js";
import { icon } from "./icons.js";

const MODES = { shadow: "Shadow", operator: "By hand" };

export const modeBadge = ({ status }) => MODES[status?.mode] && h("span.badge", { class: status.mode }, MODES[status.mode]);

export function stateLabel(machine, stale) {
  if (stale) return h("span.state.is-stale", icon("stale"), machine.status ? "Stale" : machine.state);
  return h("span.state", { class: `is-${machine.status.activity}` }, icon(machine.status.activity), machine.state);
}

// `share` is null where the end is not known.
export function progress(job) {
  if (job.phase === "waiting") {
    return { share: null, words: job.planned_s === null ? "waits" : `in ${duration(job.planned_s)}` };
  }
  if (job.phase === "changeover") {
    const left = (job.planned_s ?? 0) - job.elapsed_s;
    const share = job.planned_s ? job.elapsed_s / job.planned_s : null;
    return { share, words: `${duration(Math.abs(left))} ${left >= 0 ? "left" : "over"}` };
  }
  if (job.quota === null) return { share: null, words: `${number(job.made)} made` };
  return { share: job.used / job.quota, words: `${number(job.made)} of ${number(job.quota)}` };
}

export function instructionWords({ action, operation, quota }) {
  if (action === "changeover") return `Change over to ${operation}`;
  return quota === null ? `Run ${operation} until none are waiting` : `Make ${count(quota, "piece")} of ${operation}`;
}
