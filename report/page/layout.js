// Where each node and arc of a net goes. dagre chooses the columns and the order in each.

const MARGIN = 14;
const ARROW = 4;

/** `transitionNode` gives a transition's node, with its width and height. */
function layOut(net, transitionNode, isTight) {
  const graph = graphOf(net, transitionNode);
  const ranksep = isTight ? 16 : net.transitions.length < 20 ? 28 : 20;
  graph.setGraph({ rankdir: "LR", ranksep, marginx: MARGIN });
  dagre.layout(graph);
  const nodes = graph.nodes().map((key) => graph.node(key));
  const arcs = graph.edges().flatMap((edge) => {
    const { points, tokens, back } = graph.edge(edge);
    // Every other point of dagre's lies between two columns.
    const bends = points.slice(1, -1).filter((_, i) => i % 2);
    const path = [graph.node(edge.v), ...bends, graph.node(edge.w)];
    return tokens ? [{ tokens, points: back ? path.reverse() : path }] : [];
  });
  const height = tighten(nodes, arcs);
  placePorts(arcs);
  for (const arc of arcs) Object.assign(arc, course(arc));
  // In the order in which the Tab key should visit them.
  nodes.sort((a, b) => a.x - b.x || a.y - b.y);
  return { nodes, arcs, width: graph.graph().width, height };
}

/**
 * The net without cycles: the arcs that close a loop are turned round. Transitions enter in an order
 * in which they could fire. dagre's own search follows one branch of a parallel split round the
 * loop, and so takes the other branch for part of the way back.
 */
function graphOf(net, transitionNode) {
  const graph = new dagre.graphlib.Graph({ multigraph: true });
  // Ids are users' text, and dagre uses them as keys of objects.
  const keys = new Map(net.places.map((place, i) => [place, `p${i}`]));
  const initial = new Map(Object.entries(net.initial));
  const finals = new Set(net.finals.flatMap(Object.keys));
  const has = (place) => graph.hasNode(keys.get(place));
  const addPlace = (place) => {
    const [tokens, final] = [initial.get(place), finals.has(place)];
    const size = tokens || final ? 22 : 12;
    if (!has(place))
      graph.setNode(keys.get(place), { place, tokens, final, width: size, height: size });
    return keys.get(place);
  };
  const addArc = (from, to, tokens, back) => {
    graph.setEdge(back ? to : from, back ? from : to, { tokens, back }, `${Boolean(back)}`);
  };
  const addTransition = (t, key) => {
    const inputs = Object.entries(t.consumes).map(([place, n]) => [addPlace(place), n]);
    const outputs = Object.entries(t.produces).map(([place, n]) => [addPlace(place), n]);
    const earlier = new Set(inputs.map(([place]) => place));
    for (const node of earlier) graph.predecessors(node).forEach((other) => earlier.add(other));
    // A step that only leads back lies inside its loop, not beyond the loop's end.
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
  for (const key of end ? sinks.filter((key) => !ends.has(key)) : []) addArc(key, end, 0, false);
  return graph;
}

/**
 * dagre leaves the branches of a discovered model far apart. This draws every node and bend
 * towards its neighbours, keeping each column's order, and returns the new height.
 */
function tighten(nodes, arcs) {
  const neighbours = new Map([...nodes, ...arcs.flatMap((arc) => arc.points)].map((p) => [p, []]));
  for (const { points } of arcs) {
    points.slice(1).forEach((point, i) => {
      neighbours.get(point).push(points[i]);
      neighbours.get(points[i]).push(point);
    });
  }
  const all = [...neighbours.keys()].sort((a, b) => Math.round(a.x) - Math.round(b.x) || a.y - b.y);
  const columns = [];
  all.forEach((point, i) => {
    if (!i || Math.round(all[i - 1].x) !== Math.round(point.x)) columns.push([]);
    columns.at(-1).push({ point, neighbours: neighbours.get(point) });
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
    columns.reverse().forEach((column) => settle(column, slack));
  }
  // Twice, since an outer arc makes room for the one inside it.
  for (const { points } of [...arcs, ...arcs]) level(points.slice(1, -1));
  const top = Math.min(...all.map((point) => point.y - (point.height ?? 0) / 2));
  for (const point of all) point.y += MARGIN - top;
  return Math.max(...all.map((point) => point.y + (point.height ?? 0) / 2)) + MARGIN;
}

const room = ({ height }) => (height ? height / 2 + 7 : 5);

/** The best places in one column that keep its members apart: isotonic regression. */
function settle(column, slack) {
  const blocks = [];
  let offset = 0;
  for (const member of column) {
    const { point } = member;
    member.offset = offset + room(point);
    offset = member.offset + room(point);
    const block = { size: 1, weight: 1e-9, sum: 1e-9 * (point.y - member.offset) };
    for (const other of member.neighbours) {
      const weight = (point.height || other.height ? 1 : 8) / (Math.abs(other.y - point.y) + slack);
      block.weight += weight;
      block.sum += weight * (other.y - member.offset);
    }
    while (blocks.length && blocks.at(-1).sum / blocks.at(-1).weight > block.sum / block.weight) {
      const above = blocks.pop();
      block.size += above.size;
      block.weight += above.weight;
      block.sum += above.sum;
    }
    blocks.push(block);
  }
  let next = 0;
  for (const { size, weight, sum } of blocks) {
    for (const { point, offset } of column.slice(next, (next += size))) {
      point.y = sum / weight + offset;
    }
  }
}

/** Brings a long arc's bends to as few heights as their columns have room for. */
function level(bends) {
  for (let next = 0; next < bends.length;) {
    const run = [];
    let [top, bottom] = [-Infinity, Infinity];
    for (const bend of bends.slice(next)) {
      const { above, below } = bend;
      const from = Math.max(top, above ? above.y + room(above) + room(bend) : top);
      const to = Math.min(bottom, below ? below.y - room(below) - room(bend) : bottom);
      if (run.length && from > to + 0.01) break;
      [top, bottom] = [from, to];
      run.push(bend);
    }
    const y = Math.max(top, Math.min(bottom, run[run.length >> 1].y));
    for (const bend of run) bend.y = y;
    next += run.length;
  }
}

/** An arc runs level through each column and turns only between them, so it crosses no node. */
function course({ points, start, end }) {
  const way = Math.sign(points[1].x - points[0].x);
  const levels = [start.y, ...points.slice(1, -1).map((point) => point.y), end.y];
  let path = `M${start.x} ${start.y}`;
  let middle;
  points.slice(1).forEach((next, i) => {
    const from = points[i].x + way * points[i].reach;
    const to = next.x - way * (next.reach + (next.width ? ARROW : 0));
    const turn = (from + to) / 2;
    path += `H${from}C${turn} ${levels[i]} ${turn} ${levels[i + 1]} ${to} ${levels[i + 1]}`;
    middle ??= { x: turn, y: (levels[i] + levels[i + 1]) / 2 };
  });
  return { path: `${path}H${end.x}`, middle };
}

/** Sets `start` and `end`, where each arc meets the sides of its nodes. */
function placePorts(arcs) {
  const byNode = new Map();
  for (const arc of arcs) {
    const { points } = arc;
    const back = points[1].x < points[0].x;
    const ends = { start: points.slice(0, 2), end: points.slice(-2).reverse() };
    for (const [name, [node, towards]] of Object.entries(ends)) {
      const [side, dy] = [Math.sign(towards.x - node.x), towards.y - node.y];
      // An arc that runs backwards keeps to the outside of its loop.
      const aside = back ? ((node.transition ? -dy : dy) < 0 ? -5 : 5) : 0;
      arc[name] = { side, dy, aside };
      byNode.set(node, [...(byNode.get(node) ?? []), arc[name]]);
    }
  }
  for (const [node, ports] of byNode) {
    const most = node.height / 2 - 7;
    ports.sort((a, b) => a.dy - b.dy || a.aside - b.aside);
    for (const port of ports) {
      const { side, dy, aside } = port;
      const row = ports.filter((other) => other.side === side);
      const spread =
        Math.min(14, (2 * most) / row.length) * (row.indexOf(port) - (row.length - 1) / 2);
      const shift = row.length > 1 ? spread : Math.abs(dy) <= most ? dy : 0;
      port.y = node.y + (node.transition ? shift : aside);
      const half = node.width / 2;
      port.x = node.x + side * (node.transition ? half : Math.sqrt(half ** 2 - aside ** 2));
    }
  }
}
