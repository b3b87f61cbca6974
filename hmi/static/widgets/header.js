// The bar at the top of every screen.

import { h } from "../dom.js";
import { number, time } from "../format.js";
import { isCalling, state } from "../state.js";
import { cellTime } from "./coming.js";
import { askToLogIn, askToLogOut } from "./login.js";

export function header(screen) {
  const calling = state.alarms.filter(isCalling).length;
  const current = screen === "machine" ? "cell" : screen;
  const link = (name, ...words) =>
    h("a", { href: `#/${name}`, "aria-current": name === current && "page" }, words);
  const { speed, demo_clock } = state.health;
  const late = state.orders?.late;
  const login = state.access?.login;
  return h(
    "div.masthead",
    h("span.cell-name", state.cell.name),
    h(
      "nav",
      { "aria-label": "Screens" },
      link("cell", "Cell"),
      state.cell.for_orders &&
        link("orders", "Orders", late > 0 && h("span.tally", number(late), h("span.unseen", " late"))),
      link("changeovers", "Changeovers"),
      link("alarms", "Alarms", calling > 0 && h("span.tally", calling, h("span.unseen", " to acknowledge"))),
      link("shifts", "Shifts"),
      link("decisions", "Decisions"),
    ),
    (speed !== 1 || demo_clock) &&
      h("span.pace", `Demo at ${number(speed)}× speed`, demo_clock && `, ${cellTime(state.at)} in the cell`),
    h("span.clock", state.lost ? "--:--" : time(state.at)),
    login && !login.lapsed
      ? h("button.who", { onclick: askToLogOut }, login.name, h("span.role", ` · ${login.role}`))
      : h("button.who", { onclick: () => askToLogIn() }, "Log in"),
  );
}
