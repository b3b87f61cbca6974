// One alarm, with what it means, what to do, and its buttons.

import { send } from "../api.js";
import { h } from "../dom.js";
import { capital, exactTime, sentence, time } from "../format.js";
import { isCalling, machineLink, state } from "../state.js";
import { choices, openDialog } from "./dialog.js";
import { priorityMark } from "./icons.js";
import { asOperator } from "./login.js";
import { onMachine } from "./names.js";
import { reporting } from "./notices.js";

const SHELF_TIMES = [
  ["900", "15 minutes"],
  ["3600", "1 hour"],
  ["28800", "8 hours"],
  ["86400", "24 hours"],
];

export const alarmTitle = ({ title, subject, machine }) =>
  subject ? `${title} (${onMachine(subject, machine)})` : title;
export const alarmName = (alarm) => [alarm.machine, alarmTitle(alarm)].filter(Boolean).join(": ");

export const acknowledge = (alarms) =>
  reporting("Not acknowledged", () => send("alarms/acknowledge", { ids: alarms.map((alarm) => alarm.id) }));

export function alarmCard(alarm) {
  const standing = alarm.cleared_at === null;
  const stale =
    standing &&
    (state.lost || (state.machines.get(alarm.machine)?.stale && alarm.alarm !== "controller_silent"));
  const button = (words, act, look) =>
    h("button", { key: words, class: look, disabled: state.lost, onclick: asOperator(act) }, words);
  return h(
    "li.alarm",
    { key: alarm.id, class: standing && !alarm.shelf && alarm.priority, "data-stale": stale },
    priorityMark(alarm),
    h(
      "div.about",
      h(
        "h2",
        alarm.machine && [h("a", { href: machineLink(alarm.machine) }, alarm.machine), ": "],
        alarmTitle(alarm),
        !standing && h("span.badge", "Cleared"),
      ),
      alarm.detail && h("p", h("b", "Details: "), sentence(alarm.detail)),
      standing && [h("p", alarm.consequence), h("p", h("b", "What to do: "), alarm.action)],
      h("p.note", facts(alarm, stale).filter(Boolean).join(" · ")),
    ),
    h(
      "div.buttons",
      isCalling(alarm) && button("Acknowledge", () => acknowledge([alarm]), "primary"),
      alarm.shelf
        ? button("Unshelve", () =>
            reporting("Not unshelved", () => send("alarms/unshelve", { id: alarm.id })),
          )
        : button("Shelve", () => askToShelve(alarm)),
    ),
  );
}

const facts = (alarm, stale) => [
  `${capital(alarm.priority)} priority`,
  `raised ${exactTime(alarm.raised_at)}`,
  alarm.times > 1 && `${alarm.times} times`,
  alarm.cleared_at !== null && `cleared ${exactTime(alarm.cleared_at)}`,
  alarm.acknowledged_by && `acknowledged by ${alarm.acknowledged_by}`,
  alarm.shelf &&
    `shelved by ${alarm.shelf.by} until ${time(alarm.shelf.until)}${alarm.shelf.reason && `: ${alarm.shelf.reason}`}`,
  stale && "stale: it may have cleared since",
];

function askToShelve(alarm) {
  // One that chatters has a new id by the time that the question is answered.
  const latest = () =>
    state.alarms.find((one) => ["machine", "alarm", "subject"].every((key) => one[key] === alarm[key])) ??
    alarm;
  openDialog({
    title: `Shelve “${alarmName(alarm)}”?`,
    verb: "Shelve",
    body: () => [
      h("p", "It stops calling for attention on every screen, and comes back by itself if it still stands."),
      h("p", h("b", "If it clears and comes again in that time, it stays shelved, even for a new fault.")),
      choices("For how long", "for_s", SHELF_TIMES, "3600"),
      h("label.field", "Why (optional)", h("input", { name: "reason", maxlength: 200 })),
    ],
    submit: ({ for_s, reason }) => send("alarms/shelve", { id: latest().id, for_s: Number(for_s), reason }),
  });
}
