// A BPMN diagram as its author laid it out, drawn by bpmn-visualization.

import { stepsOf } from "./data.js";
import { fill, html, svg } from "./elements.js";
import { MARGIN } from "./layout.js";
import { wrapped } from "./net.js";

/** @import { DataShape, Diagram, Model, Picture } from "./types.js" */

// The page has this library, which has no types here, only if it may need it.
const { bpmnvisu } = /** @type {any} */ (window);

const BPMN_FONT = "12px Arial, Helvetica, sans-serif";

/**
 * The renderer draws once, out of sight, and the page keeps a copy of what it drew.
 * @param {Model} model
 * @param {Diagram} diagram
 * @returns {Picture}
 */
export function drawDiagram(model, { xml, names, data }) {
  const container = html("div", { class: "offstage" });
  document.body.append(container);
  try {
    const renderer = new bpmnvisu.BpmnVisualization({
      container,
      parser: { disableConsoleLog: true },
    });
    const { graph } = renderer;
    const nameOf = new Map(names);
    // Its labels are HTML unless told otherwise. As SVG text, a name is only ever text.
    graph.setHtmlLabels(false);
    graph.getLabel = (/** @type {any} */ cell) => {
      const name = nameOf.get(`${cell.id}`);
      return name ? wrapped(name, labelRoom(graph, cell), BPMN_FONT).join("\n") : "";
    };
    renderer.load(xml);
    fill(graph.view.getDrawPane(), {}, data.map(drawData));
    const drawing = graph.view.getDrawPane().cloneNode(true);
    drawing.classList.add("bpmn");
    const { x, y, width, height } = graph.view.getDrawPane().getBBox();
    const [dx, dy] = [MARGIN + 8 - x, MARGIN + 8 - y];
    drawing.setAttribute("transform", `translate(${dx} ${dy})`);
    const boxes = [...stepsOf(model)].flatMap(([id, label]) => {
      const state = graph.view.getState(graph.model.getCell(id));
      if (!state?.cell.isVertex()) return [];
      const [x, y] = [state.getCenterX() + dx, state.getCenterY() + dy];
      const round = /Event$/.test(state.cell.style.split(";")[0]) ? state.width / 2 : 10;
      const isFrame = graph.model.getChildVertices(state.cell).some((/** @type {any} */ part) => {
        return !part.style.startsWith("boundaryEvent");
      });
      return [{ id, label, x, y, width: state.width, height: state.height, round, isFrame }];
    });
    graph.destroy();
    const edges = 2 * (MARGIN + 8);
    return { drawing, boxes, size: { width: width + edges, height: height + edges } };
  } finally {
    container.remove();
  }
}

/**
 * The width that a name may take.
 * @param {any} graph
 * @param {any} cell
 */
function labelRoom(graph, cell) {
  const style = graph.getCellStyle(cell);
  const { width, height } = cell.geometry;
  const kind = cell.style.split(";")[0];
  if (kind === "pool" || kind === "lane") return (style.horizontal ? width : height) - 8;
  if (cell.isEdge()) return Math.max(width + 12, 90);
  if (/(Event|Gateway)$/.test(kind)) return Math.max((style.labelWidth ?? 0) + 12, 90);
  return Math.max(width - 8, 40);
}

/**
 * A data object, a data store, or an arrow to or from one.
 * @param {DataShape} shape
 */
function drawData({ kind, name, points }) {
  const places = points.map((point) =>
    ["x", "y", "width", "height"].map((side) => Number(point[side]) || 0),
  );
  if (!places.length) return null;
  if (kind.endsWith("Association")) {
    const [[fromX, fromY], [x, y]] = [places.at(-2) ?? places[0], places[places.length - 1]];
    const turn = (Math.atan2(y - fromY, x - fromX) * 180) / Math.PI;
    return svg(
      "g",
      { class: "data" },
      svg("polyline", { points: places.map((place) => place.slice(0, 2)).join(" ") }),
      svg("path", { d: "M-8 -4L0 0L-8 4", transform: `translate(${x} ${y}) rotate(${turn})` }),
    );
  }
  const [x, y, w, h] = places[0];
  /** @param {number} sweep @param {number} dx */
  const rim = (sweep, dx) => `a${w / 2} 6 0 0 ${sweep} ${dx} 0`;
  const outline = kind.startsWith("dataStore")
    ? `M0 6${rim(1, w)}V${h - 6}${rim(1, -w)}zM0 6${rim(0, w)}`
    : `M0 0H${w - 10}L${w} 10V${h}H0zM${w - 10} 0V10H${w}`;
  const lines = wrapped(name, 90, BPMN_FONT).map((line, i) =>
    svg("text", { x: w / 2, y: h + 14 * (i + 1) }, line),
  );
  return svg(
    "g",
    { class: "data", transform: `translate(${x} ${y})` },
    svg("path", { d: outline }),
    lines,
  );
}
