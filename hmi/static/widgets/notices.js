// The outcome of each action taken on this page. A failure stays until it is dismissed.

import { send } from "../api.js";
import { h } from "../dom.js";
import { capital, sentence } from "../format.js";
import { changing, redraw, state } from "../state.js";
import { icon } from "./icons.js";
import { onMachine } from "./names.js";

const DONE_SHOWN_MS = 5000;
const MOST_SHOWN = 4;
const mine = new Map();

export function outcomeWords({ outcome, reason }) {
  const word = {
    pending: "Sent, waiting for the controller",
    done: "Done",
    refused: "Refused",
    expired: "Expired",
    not_sent: "Not sent",
  }[outcome];
  return sentence(reason ? `${word}: ${reason}` : word);
}

export async function act(wish) {
  const action = await send("actions", wish);
  for (const [id, earlier] of mine)
    if (earlier.machine === action.machine && earlier.outcome === "done") mine.delete(id);
  keep(action.id, action);
}

// For a button without a dialog in which to say that it failed.
export const reporting = (what, call) =>
  call().catch((error) => tell(what, error.message));

export const tell = (summary, problem) => keep(summary, { summary, problem });

export const isPending = (machine) =>
  [...mine.values()].some((action) => action.machine === machine && action.outcome === "pending");

function keep(id, notice) {
  mine.set(id, notice);
  for (const old of [...mine.keys()].slice(0, -MOST_SHOWN)) mine.delete(old);
  redraw();
}

// Called before a screen is drawn, so that its buttons and the notices agree.
export function followOutcomes() {
  for (const [id, notice] of mine) {
    const told = state.actions.find((action) => action.id === id);
    if (told && told.outcome !== notice.outcome && told.outcome !== "pending") {
      mine.set(id, told);
      if (told.outcome === "done")
        setTimeout(
          changing(() => mine.delete(id)),
          DONE_SHOWN_MS,
        );
    }
  }
}

export function notices() {
  return h(
    "section.notices",
    { "aria-live": "polite", "aria-label": "Outcomes of your actions" },
    [...mine].map(([id, notice]) => {
      const failed = !["pending", "done"].includes(notice.outcome);
      const what = capital([notice.machine, onMachine(notice.summary, notice.machine)].filter(Boolean).join(": "));
      return h(
        "p.notice",
        { key: id, class: failed && "failed" },
        icon(failed ? "failed" : notice.outcome === "done" ? "fine" : "stale"),
        h("span", h("b", `${what}. `), notice.problem ?? outcomeWords(notice)),
        notice.outcome !== "done" && h("button", { onclick: changing(() => mine.delete(id)) }, "Dismiss"),
      );
    }),
  );
}
