// Where each node and arc of a net goes. dagre chooses the columns and the order in each.

import { defined } from "./data.js";

/** @import { Arc, Layout, Marking, Net, NetNode, NodeSize, Port, Size, Transition, Waypoint } from "./types.js" */

/**
 * @typedef {{ point: Waypoint, neighbours: Waypoint[], offset: number }} ColumnMember
 * @typedef {{ v: string, w: string }} Edge
 * @typedef {{
 *   setGraph(options: object): void, graph(): Size,
 *   setNode(key: string, node: NodeSize): void, hasNode(key: string): boolean,
 *   nodes(): string[], node(key: string): NetNode, sinks(): string[],
 *   predecessors(key: string): string[],
 *   setEdge(from: string, to: string, label: object, name: string): void, edges(): Edge[],
 *   edge(edge: Edge): { points: Waypoint[], tokens: number, back: boolean },
 * }} Graph What is used of dagre's graph.
 */

const { dagre } = /** @type {any} */ (window);

export const MARGIN = 14;
const ARROW_LENGTH = 4;

/**
 * `transitionNode` gives a transition's node, with its width and height.
 * @param {Net} net
 * @param {(transition: Transition) => NodeSize} transitionNode
 * @param {boolean} isTight
 * @returns {Layout}
 */
export function layOut(net, transitionNode, isTight) {
  const graph = graphOf(net, transitionNode);
  const ranksep = isTight ? 16 : net.transitions.length < 20 ? 28 : 20;
  graph.setGraph({ rankdir: "LR", ranksep, marginx: MARGIN });
  dagre.layout(graph);
  const nodes = graph.nodes().map((key) => graph.node(key));
  // The steps below add the other fields of an arc.
  const arcs = graph.edges().flatMap((edge) => {
    const { points, tokens, back } = graph.edge(edge);
    // Every other point of dagre's lies between two columns.
    const bends = points.slice(1, -1).filter((_, i) => i % 2);
    const path = [graph.node(edge.v), ...bends, graph.node(edge.w)];
    return tokens ? [/** @type {Arc} */ ({ tokens, points: back ? path.reverse() : path })] : [];
  });
  const height = tighten(nodes, arcs);
  placePorts(arcs);
  for (const arc of arcs) Object.assign(arc, arcPath(arc));
  // In the order in which the Tab key should visit them.
  nodes.sort((a, b) => a.x - b.x || a.y - b.y);
  return { nodes, arcs, width: graph.graph().width, height };
}

/**
 * The net without cycles: the arcs that close a loop are turned round. Transitions enter in an order
 * in which they could fire. dagre's own search follows one branch of a parallel split round the
 * loop, and so takes the other branch for part of the way back.
 * @param {Net} net
 * @param {(transition: Transition) => NodeSize} transitionNode
 */
function graphOf(net, transitionNode) {
  /** @type {Graph} */
  const graph = new dagre.graphlib.Graph({ multigraph: true });
  // Ids are users' text, and dagre uses them as keys of objects.
  const keys = new Map(net.places.map((place, i) => [place, `p${i}`]));
  const initial = new Map(Object.entries(net.initial));
  const finals = new Set(net.finals.flatMap(Object.keys));
  /** @param {string} place */
  const keyOf = (place) => defined(keys.get(place));
  /** @param {string} place */
  const has = (place) => graph.hasNode(keyOf(place));
  /** @param {string} place */
  const addPlace = (place) => {
    const [tokens, final] = [initial.get(place), finals.has(place)];
    const size = tokens || final ? 22 : 12;
    if (!has(place)) graph.setNode(keyOf(place), { tokens, final, width: size, height: size });
    return keyOf(place);
  };
  /** @param {string} from @param {string} to @param {number} tokens @param {boolean} back */
  const addArc = (from, to, tokens, back) => {
    graph.setEdge(back ? to : from, back ? from : to, { tokens, back }, `${Boolean(back)}`);
  };
  /** @param {Marking} marking @returns {[string, number][]} */
  const withKeys = (marking) => Object.entries(marking).map(([place, n]) => [addPlace(place), n]);
  /** @param {Transition} t @param {string} key */
  const addTransition = (t, key) => {
    const [inputs, outputs] = [withKeys(t.consumes), withKeys(t.produces)];
    const earlier = new Set(inputs.map(([place]) => place));
    for (const node of earlier) for (const other of graph.predecessors(node)) earlier.add(other);
    // A step that only leads back lies inside its loop, not beyond the loop's end.
    /** @param {[string, number]} parts */
    const leadsBack = ([place]) => earlier.has(place) && place !== inputs[0][0];
    const isReturn = inputs.length === 1 && outputs.length > 0 && outputs.every(leadsBack);
    graph.setNode(key, transitionNode(t));
    for (const [place, tokens] of inputs) addArc(place, key, tokens, isReturn);
    for (const [place, tokens] of outputs) addArc(key, place, tokens, earlier.has(place));
  };
  [...initial.keys()].forEach(addPlace);
  const waiting = new Set(net.transitions);
  while (waiting.size) {
    const enabled = [...waiting].filter((t) => Object.keys(t.consumes).every(has));
    for (const t of enabled.length ? enabled : [...waiting].slice(0, 1)) {
      waiting.delete(t);
      addTransition(t, `t${waiting.size}`);
    }
  }
  net.places.forEach(addPlace);
  // Arcs without tokens are not drawn. They keep the end to the right of everything else.
  const [ends, sinks] = [new Set([...finals].map(addPlace)), graph.sinks()];
  const end = sinks.find((key) => ends.has(key));
  for (const key of sinks) if (end && !ends.has(key)) addArc(key, end, 0, false);
  return graph;
}

/**
 * dagre leaves the branches of a discovered model far apart. This draws every node and bend
 * towards its neighbours, keeping each column's order, and returns the new height.
 * @param {NetNode[]} nodes
 * @param {Arc[]} arcs
 */
function tighten(nodes, arcs) {
  /** @type {Map<Waypoint, Waypoint[]>} */
  const neighbours = new Map([...nodes, ...arcs.flatMap((arc) => arc.points)].map((p) => [p, []]));
  for (const { points } of arcs) {
    points.slice(1).forEach((point, i) => {
      neighbours.get(point)?.push(points[i]);
      neighbours.get(points[i])?.push(point);
    });
  }
  const all = [...neighbours.keys()].sort((a, b) => Math.round(a.x) - Math.round(b.x) || a.y - b.y);
  /** @type {ColumnMember[][]} */
  const columns = [];
  all.forEach((point, i) => {
    if (!i || Math.round(all[i - 1].x) !== Math.round(point.x)) columns.push([]);
    columns.at(-1)?.push({ point, neighbours: defined(neighbours.get(point)), offset: 0 });
    point.y = 0;
  });
  for (const column of columns) {
    const reach = Math.max(...column.map(({ point }) => (point.width ?? 0) / 2));
    column.forEach(({ point }, i) => {
      Object.assign(point, { reach, above: column[i - 1]?.point, below: column[i + 1]?.point });
    });
  }
  for (let round = 0; round < 240; round++) {
    // Late rounds pull hardest on arcs that are nearly level, which straightens them.
    const slack = Math.max(2, 200 * 0.96 ** round);
    for (const column of columns.reverse()) settleColumn(column, slack);
  }
  // Twice, since an outer arc makes room for the one inside it.
  for (const { points } of [...arcs, ...arcs]) levelBends(points.slice(1, -1));
  const top = Math.min(...all.map((point) => point.y - (point.height ?? 0) / 2));
  for (const point of all) point.y += MARGIN - top;
  return Math.max(...all.map((point) => point.y + (point.height ?? 0) / 2)) + MARGIN;
}

/** @param {Waypoint} waypoint */
const clearance = ({ height }) => (height ? height / 2 + 7 : 5);

/**
 * The best places in one column that keep its members apart: isotonic regression.
 * @param {ColumnMember[]} column
 * @param {number} slack
 */
function settleColumn(column, slack) {
  /** @type {{ size: number, weight: number, sum: number }[]} */
  const blocks = [];
  let offset = 0;
  for (const member of column) {
    const { point } = member;
    member.offset = offset + clearance(point);
    offset = member.offset + clearance(point);
    const block = { size: 1, weight: 1e-9, sum: 1e-9 * (point.y - member.offset) };
    for (const other of member.neighbours) {
      const weight = (point.height || other.height ? 1 : 8) / (Math.abs(other.y - point.y) + slack);
      block.weight += weight;
      block.sum += weight * (other.y - member.offset);
    }
    for (let above = blocks.at(-1); above; above = blocks.at(-1)) {
      if (above.sum / above.weight <= block.sum / block.weight) break;
      blocks.pop();
      block.size += above.size;
      block.weight += above.weight;
      block.sum += above.sum;
    }
    blocks.push(block);
  }
  let next = 0;
  for (const { size, weight, sum } of blocks) {
    for (const { point, offset } of column.slice(next, next + size)) {
      point.y = sum / weight + offset;
    }
    next += size;
  }
}

/**
 * Brings a long arc's bends to as few heights as their columns have room for.
 * @param {Waypoint[]} bends
 */
function levelBends(bends) {
  for (let next = 0; next < bends.length; ) {
    const run = [];
    let [top, bottom] = [-Infinity, Infinity];
    for (const bend of bends.slice(next)) {
      const { above, below } = bend;
      const from = Math.max(top, above ? above.y + clearance(above) + clearance(bend) : top);
      const to = Math.min(bottom, below ? below.y - clearance(below) - clearance(bend) : bottom);
      if (run.length && from > to + 0.01) break;
      [top, bottom] = [from, to];
      run.push(bend);
    }
    const y = Math.max(top, Math.min(bottom, run[run.length >> 1].y));
    for (const bend of run) bend.y = y;
    next += run.length;
  }
}

/**
 * An arc runs level through each column and turns only between them, so it crosses no node.
 * @param {Arc} arc
 */
function arcPath({ points, start, end }) {
  const way = Math.sign(points[1].x - points[0].x);
  const levels = [start.y, ...points.slice(1, -1).map((point) => point.y), end.y];
  let path = `M${start.x} ${start.y}`;
  let middle;
  points.slice(1).forEach((next, i) => {
    const from = points[i].x + way * points[i].reach;
    const to = next.x - way * (next.reach + (next.width ? ARROW_LENGTH : 0));
    const turn = (from + to) / 2;
    path += `H${from}C${turn} ${levels[i]} ${turn} ${levels[i + 1]} ${to} ${levels[i + 1]}`;
    middle ??= { x: turn, y: (levels[i] + levels[i + 1]) / 2 };
  });
  return { path: `${path}H${end.x}`, middle };
}

/**
 * Sets `start` and `end`, where each arc meets the sides of its nodes.
 * @param {Arc[]} arcs
 */
function placePorts(arcs) {
  /** @type {Map<Waypoint, Port[]>} */
  const byNode = new Map();
  for (const arc of arcs) {
    const { points } = arc;
    const back = points[1].x < points[0].x;
    /** @param {Waypoint[]} ends */
    const portAt = ([node, towards]) => {
      const [side, dy] = [Math.sign(towards.x - node.x), towards.y - node.y];
      // An arc that runs backwards keeps to the outside of its loop.
      const aside = back ? ((node.transition ? -dy : dy) < 0 ? -5 : 5) : 0;
      const port = { side, dy, aside, x: node.x, y: node.y };
      byNode.set(node, [...(byNode.get(node) ?? []), port]);
      return port;
    };
    arc.start = portAt(points);
    arc.end = portAt(points.slice(-2).reverse());
  }
  for (const [node, ports] of byNode) {
    const most = defined(node.height) / 2 - 7;
    ports.sort((a, b) => a.dy - b.dy || a.aside - b.aside);
    for (const port of ports) {
      const { side, dy, aside } = port;
      const row = ports.filter((other) => other.side === side);
      const spread =
        Math.min(14, (2 * most) / row.length) * (row.indexOf(port) - (row.length - 1) / 2);
      const shift = row.length > 1 ? spread : Math.abs(dy) <= most ? dy : 0;
      port.y = node.y + (node.transition ? shift : aside);
      const half = defined(node.width) / 2;
      port.x = node.x + side * (node.transition ? half : Math.sqrt(half ** 2 - aside ** 2));
    }
  }
}
