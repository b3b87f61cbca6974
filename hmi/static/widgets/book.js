// Uploading an order book: choose the files, see what was read and what would change, and accept it.

import { send } from "../api.js";
import { h } from "../dom.js";
import { changing, state } from "../state.js";
import { onCellClock } from "./coming.js";
import { closeDialog, openDialog } from "./dialog.js";
import { reporting } from "./notices.js";

const MOST_BYTES = 20 * 2 ** 20;
const READING_MS = 150_000;
const ONE_EXPORT_MS = 3_600_000;
const REPEATED = new Set(["column", "unit", "skip", "keep", "worksheet"]);
const DAY = { timeZone: "UTC", weekday: "short", day: "numeric", month: "short", year: "numeric" };
const TO_DAY = new Intl.DateTimeFormat(undefined, DAY);

// Goes up with each change made on this page, so that the screen asks again at once.
export const bookNews = { edition: 0 };

// The server writes times in the cell's zone, and they are shown as written.
export const moment = (iso) => `${TO_DAY.format(new Date(iso.slice(0, 10)))} ${iso.slice(11, 16)}`.trim();

export function askForBook() {
  const times = new Map();
  let answers = "";
  let offers = [];
  let typedAt = null;
  const note = changing(({ target }) => times.set(target.name, target.files[0]?.lastModified));
  const fileMs = () =>
    state.health.demo_clock ? 1000 * onCellClock(state.at) : (times.get("stock") ?? times.get("orders"));
  const file = (name, words) => h("label.field", words, h("input", { type: "file", name, onchange: note }));
  const offer = ([name, value]) => {
    const line = `--${name.replaceAll("_", "-")} ${value}`;
    const onclick = changing(() => (answers = `${answers}\n${line}`.trim()));
    return !answers.split("\n").includes(line) && h("button", { type: "button", key: line, onclick }, line);
  };
  openDialog({
    title: "Upload a book",
    verb: "Read the files",
    body: () => [
      file("orders", "Open orders"),
      file("stock", "Finished stock, of the same moment"),
      h(
        "label.field",
        "Exported at, by this device's clock",
        h("input", {
          type: "datetime-local",
          step: 1,
          value: typedAt ?? (times.size && fileMs() ? localText(fileMs()) : ""),
          oninput: ({ target }) => (typedAt = target.value),
        }),
      ),
      (offers.length > 0 || answers) && [
        h("div.offers", offers.map(offer)),
        h(
          "label.field",
          "Answers, one on each line",
          h("textarea", { rows: 2, value: answers, oninput: ({ target }) => (answers = target.value) }),
        ),
      ],
    ],
    warn: () =>
      Math.abs(times.get("stock") - times.get("orders")) > ONE_EXPORT_MS &&
      "These files were written more than an hour apart. They must be of one moment.",
    submit: async ({ orders, stock }) => {
      if (!orders.name && !stock.name) throw new Error("Choose the file with the orders, and that with their stock.");
      const upload = {
        orders: await encoded(orders),
        stock: await encoded(stock),
        as_of: new Date(typedAt || fileMs()).toISOString(),
        answers: parsed(answers),
        preview: true,
      };
      try {
        review(await send("orders", upload, "PUT", READING_MS));
      } catch (error) {
        offers = error.cause?.offers ?? [];
        throw error;
      } finally {
        bookNews.edition++;
      }
    },
  });
}

export function review(book) {
  const sentences = (title, lines) => [h("h3", title), h("ul.sentences", lines.map((line) => h("li", line)))];
  const settle = async (accept) => {
    await send("orders/settle", { id: book.id, accept });
    bookNews.edition++;
  };
  const discard = () => reporting("Discard the book", () => settle(false).then(changing(closeDialog)));
  if (book.state === "accepted")
    return openDialog({ title: "Nothing changes", body: () => h("p", "This book is in force already.") });
  return openDialog({
    title: `Accept the book of ${moment(book.as_of)}?`,
    verb: "Accept",
    body: () => [
      book.why && h("p.caution", book.why),
      sentences("What would change", book.changes),
      sentences("What was read", book.read),
      book.state === "held" && h("p", h("button", { type: "button", onclick: discard }, "Discard it")),
    ],
    submit: () => settle(true),
  });
}

function localText(atMs) {
  return new Date(atMs - 60_000 * new Date(atMs).getTimezoneOffset()).toISOString().slice(0, 19);
}

function encoded(file) {
  if (!file.name) return null;
  if (file.size > MOST_BYTES) throw new Error(`${file.name} has more than 20 MB. Export only what is open.`);
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ name: file.name, content: reader.result.split(";base64,")[1] ?? "" });
    reader.onerror = () => reject(new Error(`${file.name} can't be read. Choose it again.`));
    reader.readAsDataURL(file);
  });
}

function parsed(text) {
  const answers = {};
  for (const line of text.split("\n").filter((one) => one.trim())) {
    const [, flag, , value] = line.trim().match(/^--([a-z-]+) +("?)(.+)\2$/) ?? [];
    if (!flag) throw new Error(`“${line}” is no answer. Write it as the question does, such as --date-order dmy.`);
    const name = flag.replaceAll("-", "_");
    answers[name] = REPEATED.has(name) ? [...(answers[name] ?? []), value] : value;
  }
  return answers;
}
