// The model as a Petri net.

import { defined, elementOf } from "./data.js";
import { numberText, svg } from "./elements.js";
import { layOut } from "./layout.js";
import { main } from "./router.js";
import { LEGIBLE_SCALE, MAX_HEIGHT } from "./viewer.js";

/** @import { Arc, Layout, Model, Net, NetNode, NodeSize, Picture, Transition } from "./types.js" */

export const LABEL = { font: "500 13px system-ui, sans-serif", line: 15, lines: 6, pad: 8 };
export const LARGE_NET = 1000; // Places, transitions and arcs. Past this, the layout takes long.
const ruler = defined(document.createElement("canvas").getContext("2d"));

/** @param {string} text @param {string} font */
export function textWidth(text, font) {
  ruler.font = font;
  return ruler.measureText(text).width;
}

/**
 * Lines of at most `width`. A word is broken only if it is half as long again.
 * @param {string} text
 * @param {number} width
 * @param {string} font
 */
export function wrapped(text, width, font) {
  /** @type {string[]} */
  const lines = [];
  for (const word of text.slice(0, 1000).trim().split(/\s+/)) {
    const joined = lines.length ? `${lines.at(-1)} ${word}` : null;
    if (joined && textWidth(joined, font) <= width) {
      lines[lines.length - 1] = joined;
      continue;
    }
    // Chinese and Japanese have no spaces, and may break anywhere.
    const most = /[\u3000-\u9fff]/.test(word) ? width : 1.5 * width;
    lines.push("");
    for (const letter of word) {
      if (textWidth(lines.at(-1) + letter, font) > most) lines.push("");
      lines[lines.length - 1] += letter;
    }
  }
  return lines;
}

/**
 * The layout only knows left to right, so for a net that runs `down` the sides are swapped.
 * @param {Transition} transition
 * @param {boolean} down
 * @returns {NodeSize}
 */
function transitionNode(transition, down) {
  if (transition.label === null) return { transition, width: 7, height: 22 };
  const lines = wrapped(transition.label, down ? 180 : 84, LABEL.font);
  if (lines.splice(LABEL.lines).length) lines[LABEL.lines - 1] += "…";
  const across = Math.max(32, ...lines.map((line) => textWidth(line, LABEL.font))) + 2 * LABEL.pad;
  const high = lines.length * LABEL.line + 2 * LABEL.pad;
  return { transition, lines, width: down ? high : across, height: down ? across : high };
}

/** @param {Arc} arc @param {boolean} down */
function drawArc({ path, middle: { x, y }, tokens }, down) {
  const transform = down && "matrix(0 1 1 0 0 0)";
  const at = down ? { x: y + 9, y: x } : { x, y: y - 7 };
  return [
    svg("path", { class: "arc", d: path, transform, "marker-end": "url(#arrow)" }),
    tokens > 1 && svg("text", { class: "weight", ...at }, numberText(tokens)),
  ];
}

/** @param {NetNode} node */
function drawPlace({ x, y, width, tokens = 0, final }) {
  const name = [tokens && "Start", final && "End"].filter(Boolean).join(" and ");
  return svg(
    "g",
    { class: "place", transform: `translate(${x} ${y})` },
    name && svg("title", {}, name),
    svg("circle", { r: width / 2 }),
    final && svg("circle", { r: width / 2 - 3.5 }),
    tokens === 1 && svg("circle", { class: "token", r: 4 }),
    tokens > 1 && svg("text", {}, numberText(tokens)),
  );
}

/** @param {NetNode} node */
function drawTransition({ transition, lines, x, y, width, height }) {
  const box = { x: -width / 2, y: -height / 2, width, height };
  const top = box.y + LABEL.pad + LABEL.line / 2;
  return svg(
    "g",
    { transform: `translate(${x} ${y})`, class: lines ? "transition" : "silent" },
    svg("title", {}, transition?.label ?? "Silent step"),
    svg("rect", { ...box, rx: lines ? 6 : 1.5 }),
    lines?.map((line, i) => svg("text", { y: top + i * LABEL.line }, line)),
  );
}

/** @param {Net} net */
export function netSize({ places, transitions }) {
  /** @param {Transition} t */
  const arcs = (t) => Object.keys(t.consumes).length + Object.keys(t.produces).length;
  return transitions.reduce((size, t) => size + 1 + arcs(t), places.length);
}

/**
 * From left to right or, if it can be read whole only that way, from top to bottom.
 * @param {Net} net
 * @returns {Layout & { down?: boolean }}
 */
function layOutToFit(net) {
  const room = Math.max(main.clientWidth - 120, 1000);
  const across = layOut(net, (t) => transitionNode(t, false), false);
  if (across.width * 0.85 <= room || netSize(net) > LARGE_NET) return across;
  const { nodes, arcs, width, height } = layOut(net, (t) => transitionNode(t, true), true);
  if (height * LEGIBLE_SCALE > room || width * LEGIBLE_SCALE > MAX_HEIGHT) return across;
  const turned = nodes.map((n) => ({ ...n, x: n.y, y: n.x, width: n.height, height: n.width }));
  return { nodes: turned, arcs, width: height, height: width, down: true };
}

/** @param {Model} model @returns {Picture} */
export function drawNet(model) {
  const { nodes, arcs, width, height, down = false } = layOutToFit(defined(model.net));
  const marker = { id: "arrow", viewBox: "0 0 6 6", refX: 5.5, refY: 3, orient: "auto" };
  const drawing = svg(
    "g",
    { class: "petri" },
    svg(
      "marker",
      { ...marker, markerWidth: 5, markerHeight: 5 },
      svg("path", { d: "M0 0L6 3L0 6z" }),
    ),
    arcs.map((arc) => drawArc(arc, down)),
    nodes.map((node) => (node.transition ? drawTransition(node) : drawPlace(node))),
  );
  const boxes = nodes.flatMap(({ transition, x, y, width, height }) => {
    if (!transition) return [];
    const { id, label } = transition;
    const round = label === null ? 1.5 : 6;
    return [{ id: elementOf(model, id), label, x, y, width, height, round, isFrame: false }];
  });
  return { drawing, boxes, size: { width, height } };
}
