// The order book: what will be late and why, and where the book came from.

import { send } from "../api.js";
import { h } from "../dom.js";
import { count, number } from "../format.js";
import { changing, machineLink, redraw, state } from "../state.js";
import { polled } from "../widgets/asking.js";
import { askForBook, bookNews, moment, review } from "../widgets/book.js";
import { closeDialog, openDialog } from "../widgets/dialog.js";
import { asPlanner } from "../widgets/login.js";

const PAGE = 50;
const TYPING_MS = 250;
const STATES = { late: "Late", endangered: "Endangered", on_time: "On time", ready: "Ready" };
const TONES = { late: "medium", endangered: "low" };
const FATES = { draft: "Not accepted", held: "Held", accepted: "Accepted", discarded: "Discarded", refused: "Refused" };

const orders = polled("orders", 2000);
const view = { text: "", offset: 0, last: null };
let typing;

export function ordersScreen() {
  if (!state.cell.for_orders) return h("h1", "This cell follows rates, and takes no orders.");
  const { answer, problem } = orders({ text: view.text, offset: view.offset, limit: PAGE }, bookNews.edition);
  const known = (view.last = answer ?? view.last);
  return [
    h(
      "div.toolbar",
      h("h1", "Orders"),
      h(
        "div.buttons",
        known?.books.length > 0 && h("button", { onclick: () => listBooks(known.books) }, "Books sent"),
        h("button.primary", { onclick: asPlanner(askForBook) }, "Upload a book"),
      ),
    ),
    problem && h("p.problem", { role: "alert" }, problem, known && " The list may be out of date."),
    known && [
      known.problem && h("p.problem", { role: "alert" }, known.problem),
      known.held && held(known.held),
      known.out_of_work.map(outOfWork),
      summary(known),
      known.due > 0 && [search(), answer ? table(answer) : h("p.empty", "Searching…")],
    ],
  ];
}

function summary({ book, forecast_at, due, late, endangered, counted }) {
  const stocks = Object.entries(counted).map(([part, pieces]) => `${part} ${number(pieces)}`);
  const verdict = () => {
    if (!book) return stocks.length ? "The cell pulls from its finished stock." : "There is no order book yet.";
    if (!forecast_at) return "Working out what will be late…";
    if (!due) return "The book has no open orders.";
    const risk = endangered ? ` ${number(endangered)} ${endangered === 1 ? "is" : "are"} endangered.` : "";
    if (due === 1) return `The only order will be ${late ? "late" : "on time"}.${endangered ? " It is endangered." : ""}`;
    return `${late ? number(late) : "None"} of ${count(due, "order")} will be late.${risk}`;
  };
  return h(
    "section.card",
    h("p.outlook", { role: "status" }, verdict()),
    book &&
      h(
        "p.note",
        `The book is of ${moment(book.as_of)}, from ${book.sent_by}.`,
        forecast_at && ` The forecast is of ${moment(forecast_at)}, and assumes that every machine works.`,
      ),
    stocks.length > 0 && h("p.note", `Counted in stock: ${stocks.join("; ")}.`),
  );
}

const held = (book) =>
  h(
    "div.caution.toolbar",
    h("p", h("b", `A book from ${book.sent_by} is held. `), book.why),
    h("div.buttons", h("button", { onclick: asPlanner(() => review(book)) }, "Review it")),
  );

function outOfWork({ machine, keeps, absent_by }) {
  const question = () =>
    openDialog({
      title: `Plan without ${machine}?`,
      verb: "Plan without it",
      body: () => [
        h("p", "Its tools, and the work that other machines can do, go to those until it is back."),
        h("p.caution", `Its controller may still have this work. Make sure that ${machine} can't start.`),
      ],
      submit: async () => {
        await send("orders/without", { machine });
        bookNews.edition++;
      },
    });
  const words = absent_by
    ? `${absent_by} has had the cell planned without it, until it is back.`
    : keeps.length
      ? `Other machines wait for ${keeps.join(", ")}.`
      : "It keeps its work and its tools.";
  return h(
    "div.caution.toolbar",
    { key: machine },
    h("p", h("b", `${machine} is not at work. `), words),
    !absent_by && h("div.buttons", h("button", { onclick: asPlanner(question) }, "Plan without it")),
  );
}

function search() {
  const oninput = ({ target }) => {
    clearTimeout(typing);
    typing = setTimeout(() => (Object.assign(view, { text: target.value, offset: 0 }), redraw()), TYPING_MS);
  };
  const field = { type: "search", maxlength: 200, value: view.text, oninput, placeholder: "An order or a part" };
  return h("label.field", { role: "search" }, "Search", h("input", field));
}

function table({ rows, matching }) {
  if (!rows.length && view.offset) (view.offset = 0), redraw();
  if (!rows.length) return h("p.empty", "Nothing matches.");
  const line = (row, index) =>
    h(
      "tr",
      { key: `${row.order}|${row.part}|${row.due}|${index}`, class: TONES[row.state] },
      h("th", { scope: "row" }, row.order || "–"),
      h("td", row.part),
      h("td.figure", number(row.quantity), h("span.narrow", " pieces")),
      h("td.due", h("span.narrow", "due "), moment(row.due)),
      h("td.done", row.state !== "ready" && [h("span.narrow", "done "), done(row)]),
      h("td.fate", STATES[row.state]),
      h("td.more", row.cause && h("button", { onclick: () => explain(row) }, "Why?")),
    );
  const heads = ["Order", "Part", "Pieces", "Due", "Done", "State", h("span.unseen", "Cause")];
  const turn = (by) => changing(() => ((view.offset += by), scrollTo(0, 0)));
  return [
    h(
      "table.log.orders",
      h("thead", h("tr", heads.map((words) => h("th", { scope: "col", class: words === "Pieces" && "figure" }, words)))),
      h("tbody", rows.map(line)),
    ),
    matching > PAGE &&
      h(
        "div.toolbar.pager",
        h("button", { disabled: !view.offset, onclick: turn(-PAGE) }, "Previous"),
        `${number(view.offset + 1)} to ${number(view.offset + rows.length)} of ${number(matching)}`,
        h("button", { disabled: view.offset + PAGE >= matching, onclick: turn(PAGE) }, "Next"),
      ),
  ];
}

const done = (row) => (row.done_at ? moment(row.done_at) : "never");

function explain(row) {
  const { text, machine } = row.cause;
  const short = row.short > 0 ? `${number(row.short)} of its ` : "Its ";
  const body = [
    h(
      "p",
      `${short}${count(row.quantity, "piece")} of ${row.part} `,
      row.short > 0 ? `will be missing when it is due, on ${moment(row.due)}.` : `are due on ${moment(row.due)}.`,
      row.done_at && ` It should be done on ${moment(row.done_at)}.`,
    ),
    h("p", h("b", text)),
    machine && h("p", h("a.button", { href: machineLink(machine), onclick: closeDialog }, `Go to ${machine}`)),
  ];
  const title = `${row.order ? `Order ${row.order}` : "This order"} ${row.short ? "will be late" : "is endangered"}`;
  openDialog({ title, body: () => body });
}

function listBooks(books) {
  const entry = (book) =>
    h(
      "li",
      h("b", `${FATES[book.state]}: `),
      `sent by ${book.sent_by} on ${moment(book.sent_at)}`,
      book.orders !== null && `, with ${count(book.orders, "order")} of ${moment(book.as_of)}`,
      ".",
      book.why && h("p.note", book.why),
    );
  openDialog({ title: "Books sent", body: () => h("ul.sentences", books.map(entry)) });
}
