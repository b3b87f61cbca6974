// Something fetched from the server for as long as a screen shows it, and fetched again now and then.

import { get } from "../api.js";
import { redraw } from "../state.js";

// Gives a function to call while drawing. An answer to another question is never passed off as this one's.
export function polled(path, everyMs) {
  let asked = {};
  return (query, edition = 0) => {
    const question = JSON.stringify([query, edition]);
    if (asked.question !== question) asked = { question, answer: null, problem: null, dueMs: 0 };
    const mine = asked;
    if (performance.now() >= mine.dueMs) {
      const startedMs = performance.now();
      mine.dueMs = Infinity;
      get(path, query)
        .then(
          (answer) => Object.assign(mine, { answer, problem: null }),
          (error) => (mine.problem = error.message),
        )
        .then(() => {
          // A slow search is repeated less often, so that it leaves the server free.
          mine.dueMs =
            performance.now() + Math.max(everyMs, mine.problem ? 0 : 10 * (performance.now() - startedMs));
          redraw();
        });
    }
    return mine;
  };
}
