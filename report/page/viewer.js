// A window on a drawing, which pans and zooms by mouse, touch and keyboard.

import { fill, html, onWidth, svg } from "./elements.js";

/** @import { Point, Size } from "./types.js" */

export const LEGIBLE_SCALE = 0.72; // The smallest scale at which labels can still be read.
const WHOLE_SCALE = 0.6; // Down to this, seeing all of a drawing is worth its small labels.
const COMFORTABLE_SCALE = 0.9;
export const MAX_HEIGHT = 1400;

/**
 * A drawing too large to read whole opens at `start`, with its `outline` as a small map.
 * @param {Element} drawing
 * @param {Element} outline
 * @param {Size} size
 * @param {Point} start
 */
export function viewer(drawing, outline, size, start) {
  const canvas = svg("svg", {
    class: "net",
    tabindex: 0,
    role: "group",
    "aria-label": "The process model. Arrow keys move it, plus and minus zoom, and 0 shows it all.",
  });
  canvas.append(drawing);
  const view = { x: 0, y: 0, scale: 1 };
  const frame = { width: 0, height: 0 };
  const shown = svg("rect", { class: "shown" });
  const box = { class: "map", viewBox: `0 0 ${size.width} ${size.height}`, "aria-hidden": true };
  const map = svg("svg", { ...box, pointerdown: pointAt, pointermove: pointAt }, outline, shown);
  const whole = () => Math.min(frame.width / size.width, frame.height / size.height, 1.25);

  /** @param {number} dx @param {number} dy */
  function move(dx, dy) {
    // What fits is centred, and what does not cannot be pushed out of sight.
    /** @param {number} at @param {number} room @param {number} need */
    const place = (at, room, need) => {
      return need <= room ? (room - need) / 2 : Math.min(16, Math.max(room - need - 16, at));
    };
    view.x = place(view.x + dx, frame.width, size.width * view.scale);
    view.y = place(view.y + dy, frame.height, size.height * view.scale);
    drawing.setAttribute("transform", `translate(${view.x} ${view.y}) scale(${view.scale})`);
    root.classList.toggle("zoomed", view.scale > whole() * 1.001);
    const [x, y] = [Math.max(0, -view.x / view.scale), Math.max(0, -view.y / view.scale)];
    const width = Math.min(size.width - x, frame.width / view.scale);
    const height = Math.min(size.height - y, frame.height / view.scale);
    fill(shown, { x, y, width, height }, []);
  }

  /** @param {Point} point */
  function centre({ x, y }) {
    move(frame.width / 2 - x * view.scale - view.x, frame.height / 2 - y * view.scale - view.y);
  }

  /** @param {PointerEvent} event */
  function pointAt({ x, y, buttons }) {
    if (buttons === 1) centre(new DOMPoint(x, y).matrixTransform(map.getScreenCTM()?.inverse()));
  }

  /** @param {number} factor */
  function zoom(factor, x = frame.width / 2, y = frame.height / 2) {
    const by = Math.min(3, Math.max(whole(), view.scale * factor)) / view.scale;
    view.scale *= by;
    move((x - view.x) * (1 - by), (y - view.y) * (1 - by));
  }

  /** @param {number} factor @param {number} clientX @param {number} clientY */
  function zoomAt(factor, clientX, clientY) {
    const { left, top } = canvas.getBoundingClientRect();
    zoom(factor, clientX - left, clientY - top);
  }

  const keys = new Map([
    ["ArrowLeft", () => move(80, 0)],
    ["ArrowRight", () => move(-80, 0)],
    ["ArrowUp", () => move(0, 80)],
    ["ArrowDown", () => move(0, -80)],
    ["+", () => zoom(1.4)],
    ["=", () => zoom(1.4)],
    ["-", () => zoom(1 / 1.4)],
    ["0", () => zoom(0)],
  ]);
  canvas.addEventListener("keydown", (event) => {
    if (!keys.has(event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys.get(event.key)?.();
  });
  // The plain wheel stays with the page. A pinch on a touchpad arrives with ctrlKey.
  /** @param {WheelEvent} event */
  const wheel = (event) => {
    if (event.ctrlKey || event.metaKey) {
      zoomAt(Math.exp(-Math.max(-30, Math.min(30, event.deltaY)) / 100), event.x, event.y);
    } else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) move(-event.deltaX, 0);
    else return;
    event.preventDefault();
  };
  canvas.addEventListener("wheel", wheel, { passive: false });
  canvas.addEventListener("dblclick", (event) => zoomAt(2, event.x, event.y));
  canvas.addEventListener("focusin", ({ target }) => {
    if (!(target instanceof Element) || target === canvas || !target.matches(":focus-visible"))
      return;
    const [inner, outer] = [target.getBoundingClientRect(), canvas.getBoundingClientRect()];
    /** @param {number} low @param {number} high */
    const shift = (low, high) => Math.max(0, low + 24) - Math.max(0, high + 24);
    move(
      shift(outer.left - inner.left, inner.right - outer.right),
      shift(outer.top - inner.top, inner.bottom - outer.bottom),
    );
  });
  followPointers(canvas, move, zoomAt);

  /** @param {string} text @param {string} label @param {() => void} click */
  const button = (text, label, click) => {
    return html("button", { type: "button", "aria-label": label, title: label, click }, text);
  };
  const controls = html(
    "div",
    { class: "controls" },
    map,
    html("span", { class: "note" }, "Drag to move. Ctrl and scroll to zoom."),
    button("−", "Zoom out", () => zoom(1 / 1.4)),
    button("+", "Zoom in", () => zoom(1.4)),
    button("Fit", "Fit the whole model", () => zoom(0)),
  );
  const root = html("div", { class: "viewer" }, canvas, controls);
  return onWidth(root, (width) => {
    const fitting = Math.min(width / size.width, 1.25);
    const scale =
      fitting < WHOLE_SCALE
        ? COMFORTABLE_SCALE
        : Math.min(fitting, Math.max(COMFORTABLE_SCALE, 560 / size.height));
    root.classList.add("ready");
    frame.width = width;
    const tallest = Math.min(fitting < WHOLE_SCALE ? 640 : MAX_HEIGHT, 1.25 * width);
    frame.height = Math.round(Math.max(200, Math.min(size.height * scale + 24, tallest)));
    canvas.setAttribute("height", `${frame.height}`);
    canvas.setAttribute("viewBox", `0 0 ${frame.width} ${frame.height}`);
    view.scale = whole() >= WHOLE_SCALE ? whole() : scale;
    centre(start);
  });
}

/**
 * One pointer drags and two pinch. A drag that ends on a link does not follow it.
 * @param {SVGSVGElement} canvas
 * @param {(dx: number, dy: number) => void} move
 * @param {(factor: number, x: number, y: number) => void} zoomAt
 */
function followPointers(canvas, move, zoomAt) {
  /** @type {Map<number, PointerEvent>} */
  const pointers = new Map();
  let travelled = 0;
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    pointers.set(event.pointerId, event);
    travelled = 0;
  });
  canvas.addEventListener("pointermove", (event) => {
    const before = pointers.get(event.pointerId);
    if (!before) return;
    const other = [...pointers.values()].find((pointer) => pointer !== before);
    /** @param {Point} a @param {Point} b */
    const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
    pointers.set(event.pointerId, event);
    travelled += distance(event, before);
    if (travelled > 5) canvas.setPointerCapture(event.pointerId);
    if (other) zoomAt(distance(event, other) / (distance(before, other) || 1), other.x, other.y);
    else move(event.x - before.x, event.y - before.y);
  });
  for (const end of /** @type {const} */ (["pointerup", "pointercancel", "pointerleave"])) {
    canvas.addEventListener(end, (event) => pointers.delete(event.pointerId));
  }
  canvas.addEventListener("dragstart", (event) => event.preventDefault());
  canvas.addEventListener("click", (event) => {
    if (event.detail && travelled > 5) event.preventDefault();
  });
}
