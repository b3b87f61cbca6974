// Alarms: those that stand or have not been seen, those on the shelf, and all that there have been.

import { h } from "../dom.js";
import { capital, count, exactTime } from "../format.js";
import { changing, isCalling, state } from "../state.js";
import { acknowledge, alarmCard, alarmName, alarmTitle } from "../widgets/alarm.js";
import { priorityMark } from "../widgets/icons.js";
import { asOperator } from "../widgets/login.js";
import { searcher, switcher } from "../widgets/search.js";

const PAGE = 50;
const search = searcher("alarms/history");
let most = PAGE;

export function alarmsScreen(argument) {
  const tab = ["shelved", "history"].includes(argument) ? argument : "";
  const present = state.alarms.filter((alarm) => !alarm.shelf);
  const shelved = state.alarms.filter((alarm) => alarm.shelf);
  const tabs = [
    ["", `Present (${present.length})`],
    ["shelved", `Shelved (${shelved.length})`],
    ["history", "History"],
  ];
  const calling = tab ? [] : present.slice(0, most).filter(isCalling);
  return [
    h(
      "div.toolbar",
      h("h1", "Alarms"),
      switcher("Which alarms", tabs, tab, (value) => (location.hash = `#/alarms${value && "/"}${value}`)),
      calling.length > 1 &&
        h(
          "div.buttons",
          h(
            "button",
            { disabled: state.lost, onclick: asOperator(() => acknowledge(calling)) },
            `Acknowledge these ${calling.length}`,
          ),
        ),
    ),
    tab === "history"
      ? [search.form(), search.results(history)]
      : tab
        ? list(shelved, "No alarm is shelved.")
        : list(present, noneBut(shelved.filter((alarm) => alarm.cleared_at === null))),
  ];
}

function noneBut(shelved) {
  if (!shelved.length) return "There are no alarms.";
  const more = shelved.length > 1 ? `, and ${count(shelved.length - 1, "other")}` : "";
  return `Still standing, but shelved: ${alarmName(shelved[0])}${more}.`;
}

function list(alarms, ifNone) {
  if (!alarms.length)
    return h(
      "p.empty",
      { "data-stale": state.lost },
      state.lost ? "There were none when the HMI server was last heard." : ifNone,
    );
  return [
    h("ul.alarms", alarms.slice(0, most).map(alarmCard)),
    alarms.length > most &&
      h(
        "div.buttons.pager",
        h(
          "button",
          { onclick: changing(() => (most += PAGE)) },
          `Show more (${count(alarms.length - most, "alarm")})`,
        ),
      ),
  ];
}

function history({ events }) {
  const row = (event) =>
    h(
      "tr",
      { key: event.key },
      h("td.when", exactTime(event.at)),
      h("td.where", event.machine || "Cell"),
      h(
        "td.what",
        h(
          "span.marked",
          priorityMark({ priority: event.priority, cleared_at: event.event !== "raised" }),
          alarmTitle(event),
        ),
      ),
      h(
        "td.what",
        h("b", capital(event.event)),
        event.by && ` by ${event.by}`,
        event.detail && `: ${event.detail}`,
      ),
    );
  const heads = ["Time", "Machine", "Alarm", "What happened"].map((words) =>
    h("th", { scope: "col" }, words),
  );
  return events.length > 0 && h("table.log", h("thead", h("tr", heads)), h("tbody", events.map(row)));
}
