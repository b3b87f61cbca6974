// Screens describe what they show, and `render` changes only what differs, so focus and touches survive.
// Strings only ever become text nodes and attribute values: a name from a file can't become markup.

const SVG = "http://www.w3.org/2000/svg";
const LIVE_PROPERTIES = new Set(["value", "checked"]);

// `selector` is a tag with classes, as "p.note.wide". A child that is null, false or "" is left out.
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const hasProperties = rest[0]?.constructor === Object;
  const { key, ...properties } = hasProperties ? rest.shift() : {};
  properties.class = [...classes, properties.class].flat().filter(Boolean).join(" ") || null;
  const children = rest.flat(Infinity).filter((child) => child || child === 0);
  return new Node(tag, `${selector}|${key ?? ""}`, properties, children);
}

class Node {
  constructor(tag, identity, properties, children) {
    Object.assign(this, { tag, identity, properties });
    this.children = children.map((child) => (child instanceof Node ? child : String(child)));
  }
}

export function render(parent, ...nodes) {
  patchChildren(parent, h("div", nodes).children);
}

// An element is reused only for the same key, so a button never changes its meaning under a finger.
function patchChildren(parent, nodes) {
  const spare = new Map();
  for (const element of parent.childNodes) {
    const identity = element.shown?.identity;
    if (!spare.has(identity)) spare.set(identity, []);
    spare.get(identity).push(element);
  }
  const elements = nodes.map((node) => spare.get(node.identity)?.shift() ?? create(parent, node));
  for (const unused of spare.values()) for (const element of unused) element.remove();
  let place = parent.firstChild;
  elements.forEach((element, index) => {
    patch(element, nodes[index]);
    if (element === place) place = place.nextSibling;
    else parent.insertBefore(element, place);
  });
}

function create(parent, node) {
  if (typeof node === "string") return document.createTextNode(node);
  const drawn = node.tag === "svg" || parent.namespaceURI === SVG;
  return drawn ? document.createElementNS(SVG, node.tag) : document.createElement(node.tag);
}

function patch(element, node) {
  if (typeof node === "string") {
    if (element.data !== node) element.data = node;
    return;
  }
  if (element.shown === node) return;
  const before = element.shown?.properties ?? {};
  element.shown = node;
  patchChildren(element, node.children);
  for (const name in { ...before, ...node.properties }) {
    const value = node.properties[name];
    if (value === before[name]) continue;
    if (name === "value" && element === document.activeElement) continue; // Someone is typing there.
    if (name === "style") restyle(element, before.style ?? {}, value ?? {});
    else if (name.startsWith("on") || LIVE_PROPERTIES.has(name)) element[name] = value ?? null;
    else if (value === null || value === undefined || value === false) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : value);
  }
}

function restyle(element, before, after) {
  for (const name in { ...before, ...after }) {
    if (before[name] !== after[name]) element.style.setProperty(name, after[name] ?? "");
  }
}

// Keeps the last result for each name, for as long as its inputs are the very same.
export function remembering(make) {
  const kept = new Map();
  return (name, ...inputs) => {
    const last = kept.get(name);
    if (last?.inputs.every((input, index) => input === inputs[index])) return last.result;
    const result = make(...inputs);
    kept.set(name, { inputs, result });
    return result;
  };
}
