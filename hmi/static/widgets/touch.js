// What a finger needs, on every screen.

// A double tap is over by then, and a second one that is meant comes later.
const SETTLE_MS = 600;

let settling;

export function guardTouches() {
  document.addEventListener("click", ({ target, detail }) => {
    replaceFigure(target);
    // A tap changes what is under the finger, so buttons take no other for a moment. Keys have no `detail`.
    if (!detail || !target.closest("button:not([aria-pressed]), a")) return;
    const { classList } = document.documentElement;
    classList.add("settling");
    clearTimeout(settling);
    settling = setTimeout(() => classList.remove("settling"), SETTLE_MS);
  });
  document.addEventListener("focusin", ({ target }) => replaceFigure(target));
}

// Typing then replaces it, wherever in it the finger came down.
function replaceFigure(target) {
  if (target.type === "number") target.select();
}
