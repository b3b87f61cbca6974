// Names from the cell file. On a screen they wrap, and are never cut: any word may be the one that tells.

import { h } from "../dom.js";

const WORDS = /[\p{L}\p{M}]{1,12}|\p{N}{1,12}|./gsu;

// "Cover.2@T2" is T2's share of a step that other machines do too. Beside T2's own name it is "Cover.2".
export const onMachine = (text, machine) =>
  text
    ?.split(`@${machine}`)
    .reduce((done, rest) => (/\.\d+$/.test(done) && !/^[\p{L}\p{N}]/u.test(rest) ? done : `${done}@${machine}`) + rest);

// For paper, where a line can't grow. The words in which it first differs from any of the `others` stay.
export function printedName(name, others, most) {
  if (name.length <= most) return name;
  const words = name.match(WORDS);
  const telling = new Set();
  for (const other of others) {
    const its = other.match(WORDS) ?? [];
    telling.add(words.findIndex((word, at) => word !== its[at]));
    if (other !== name && name.startsWith(other)) telling.add(words.length - 1);
  }
  const kept = [...words];
  const joined = () => kept.map((word, at) => word ?? (kept[at - 1] === null ? "" : "…")).join("");
  for (let at = words.length - 1; at > 0 && joined().length > most; at--) if (!telling.has(at)) kept[at] = null;
  return h("span", { "data-printed": joined() }, h("span.off-paper", name));
}
