// Chooses the screen from the address, and draws it in its frame.

import { h, render } from "./dom.js";
import { alarmsScreen } from "./screens/alarms.js";
import { cellScreen } from "./screens/cell.js";
import { changeoversScreen } from "./screens/changeovers.js";
import { decisionsScreen } from "./screens/decisions.js";
import { loginScreen } from "./screens/login.js";
import { machineScreen } from "./screens/machine.js";
import { ordersScreen } from "./screens/orders.js";
import { shiftsScreen } from "./screens/shifts.js";
import { drawWith, isCalling, redraw, state } from "./state.js";
import { follow } from "./stream.js";
import { banner } from "./widgets/banner.js";
import { closeDialog, drawDialog } from "./widgets/dialog.js";
import { header } from "./widgets/header.js";
import { followOutcomes, notices, tell } from "./widgets/notices.js";
import { guardTouches } from "./widgets/touch.js";

const SCREENS = new Map([
  ["cell", cellScreen],
  ["machine", machineScreen],
  ["orders", ordersScreen],
  ["changeovers", changeoversScreen],
  ["alarms", alarmsScreen],
  ["shifts", shiftsScreen],
  ["decisions", decisionsScreen],
]);

function route() {
  const [, name, argument = ""] = location.hash.split("/");
  try {
    return SCREENS.has(name) ? [name, decodeURIComponent(argument)] : ["cell", ""];
  } catch {
    return ["cell", ""];
  }
}

function page() {
  if (state.access?.may_look === false) return loginScreen();
  if (!state.cell) {
    const words = state.lost ? "The HMI server does not answer. This page keeps trying." : "Connecting…";
    return h("main.alone", h("h1", "cellctl"), h("p", { role: "status" }, words));
  }
  const [name, argument] = route();
  const calling = state.alarms.filter(isCalling).length;
  const title = `${calling ? `(${calling}) ` : ""}${state.cell.name} · cellctl`;
  if (document.title !== title) document.title = title;
  return [
    h("header.top", header(name), banner()),
    h(
      "main",
      { key: location.hash, class: `${name}-screen`, "data-lost": state.lost },
      SCREENS.get(name)(argument),
    ),
    notices(),
  ];
}

drawWith(() => {
  followOutcomes();
  render(document.getElementById("app"), page());
  drawDialog();
});
addEventListener("hashchange", () => {
  closeDialog();
  scrollTo(0, 0);
  redraw();
});
addEventListener("resize", redraw);
if (location.hash === "#/old-link") {
  history.replaceState(null, "", "./");
  tell("This link is from an earlier demo, or is not whole", "To log in, open the one that the demo printed last.");
}
guardTouches();
follow();
redraw();
