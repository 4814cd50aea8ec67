// The model with something on it: the deviations of all cases, or the path of one.

import { drawDiagram } from "./bpmn.js";
import { listAddress, shown } from "./counts.js";
import { defined, elementOf, isEvent, memoized, REPORT, stepsOf } from "./data.js";
import {
  countText,
  dropdown,
  html,
  KINDS,
  kindTag,
  notice,
  numberText,
  paged,
  percentText,
  refill,
  region,
  svg,
  userText,
} from "./elements.js";
import { drawNet, LABEL, LARGE_NET, netSize, textWidth } from "./net.js";
import { viewer } from "./viewer.js";

/** @import { Attributes, Box, Child, HeatStep, Kind, Mark, Marks, Model, NumberedMove, Picture, Point, Size } from "./types.js" */

const HEAT_THRESHOLDS = [0.01, 0.05, 0.2, 0.5]; // The shares of cases at which the colour deepens.

/** @type {(model: Model) => Map<number, Picture>} */
const picturesOf = memoized(() => new Map());

/**
 * `drawing` has the `size`, and `boxes` say where its steps are. A `page` of -1 is the net.
 * @param {Model} model
 * @param {number} page
 */
function pictureOf(model, page) {
  const known = picturesOf(model);
  if (!known.has(page)) {
    known.set(page, page < 0 ? drawNet(model) : drawDiagram(model, model.diagrams[page]));
  }
  return defined(known.get(page));
}

/**
 * `marks` gives a Map from element to { style, badge, title, href, weight }, and is asked again
 * when the content changes. A marked step that the drawing lacks is listed below it.
 * @param {Model} model
 * @param {() => Marks} marks
 */
export function modelView(model, marks) {
  const { net } = model;
  if (!net) {
    const file = userText(`models/${model.name}.json`);
    return notice("The model cannot be drawn.", "The folder lacks ", file, ".");
  }
  const holder = html("div");
  const state = () => [...marks()];
  /** @param {string} title @param {Box[]} boxes */
  const undrawn = (title, boxes) => {
    const drawn = new Set(boxes.map((box) => box.id));
    return region(state, () => {
      const left = state().filter(([id, mark]) => !drawn.has(id) && mark.badge);
      /** @type {[string, Mark][]} */
      const named = left.map(([id, mark]) => [stepsOf(model).get(id) ?? "Silent step", mark]);
      return activityChips(title, named);
    });
  };
  /** @param {number} page @param {Child} [failure] @returns {void} */
  const show = (page, failure) => {
    try {
      const { drawing, boxes, size } = pictureOf(model, page);
      const layer = region(state, () => markShapes(boxes, marks()), svg("g"));
      const whole = svg("g", {}, drawing.cloneNode(true), layer);
      /** @param {Box} box */
      const weight = (box) => weights.get(box.id)?.weight ?? 0;
      const weights = marks();
      const start = boxes.reduce((a, b) => (weight(b) > weight(a) ? b : a), boxes[0]);
      const outline = region(state, () => outlines(boxes, marks()), svg("g"));
      const drawn = viewer(whole, outline, size, start ?? { x: 0, y: 0 });
      refill(holder, failure, drawn, undrawn("Not in this diagram", boxes));
    } catch (error) {
      if (page >= 0) return offerNet(notice("The BPMN diagram could not be drawn.", `${error}`));
      // dagre recurses along paths, so a very long one overflows the stack.
      refill(holder, notice("The model could not be laid out.", `${error}`), undrawn("Steps", []));
    }
  };
  /** @param {Child} [failure] @returns {void} */
  const offerNet = (failure) => {
    if (netSize(net) <= LARGE_NET) return show(-1, failure);
    const button = html("button", { type: "button", click: () => show(-1) }, "Draw it anyway");
    const why = notice(
      "This model is large.",
      "Drawing it may hold up the page for minutes. ",
      button,
    );
    refill(holder, failure, why, undrawn("Steps", []));
  };
  if (model.diagrams.length) show(0);
  else offerNet();
  /** @type {[number, string][]} */
  const options = model.diagrams.map(({ title }, i) => [i, title || `Diagram ${i + 1}`]);
  return [options.length > 1 && dropdown("Diagram", options, 0, (i) => show(Number(i))), holder];
}

/** @param {Point & Size & { round: number }} point @param {Attributes} attributes */
function boxShape({ x, y, width, height, round }, attributes) {
  const corner = { x: x - width / 2, y: y - height / 2 };
  return svg("rect", { ...corner, width, height, rx: round, ...attributes });
}

/** @param {Box[]} boxes @param {Marks} marks */
function outlines(boxes, marks) {
  const shown = boxes.filter((box) => box.label !== null && !box.isFrame);
  return shown.map((box) => boxShape(box, { class: marks.get(box.id)?.style }));
}

/** @param {Box[]} boxes @param {Marks} marks */
function markShapes(boxes, marks) {
  // Frames first, so that they do not cover the steps inside them.
  const marked = boxes
    .filter((box) => marks.has(box.id))
    .sort((a, b) => Number(b.isFrame) - Number(a.isFrame));
  return marked.map((box) => {
    const { style, badge, title, href } = defined(marks.get(box.id));
    const width = textWidth(badge ?? "", LABEL.font) + 11;
    const right = box.x + Math.max(box.width / 2 + 8, width / 2);
    const pill = {
      x: right - width / 2,
      y: box.y - box.height / 2 - 2,
      width,
      height: 17,
      round: 8.5,
    };
    return svg(
      href ? "a" : "g",
      { class: `spot ${style}`, "data-step": box.id, href, "aria-label": href && title },
      svg("title", {}, title),
      boxShape(box, { class: box.isFrame ? "tint frame" : "tint" }),
      badge && [boxShape(pill, { class: "pill" }), svg("text", { x: pill.x, y: pill.y }, badge)],
    );
  });
}

/**
 * Activities as boxes outside the drawing. `entries` are [activity, mark].
 * @param {string} title
 * @param {[string, Mark][]} entries
 */
function activityChips(title, entries) {
  if (!entries.length) return null;
  const list = html("div", { class: "chips" });
  const ranked = [...entries].sort((a, b) => (b[1].weight ?? 0) - (a[1].weight ?? 0));
  const more = paged(list, ranked, 12, ([activity, { style, badge, title, href }]) => {
    const parts = [userText(activity), html("span", { class: "tag" }, badge)];
    return html("div", {}, html(href ? "a" : "span", { href, title, class: style }, parts));
  });
  return html("div", { class: "outside" }, html("h3", {}, title), list, more);
}

/**
 * The mark of an activity at which `cases` deviate. `kinds` are [kind, cases], commonest first.
 * @param {number} index
 * @param {string | null} label
 * @param {number} cases
 * @param {[Kind, number][]} kinds
 * @returns {Mark}
 */
function heatMark(index, label, cases, kinds) {
  const all = shown().heat[index].cases;
  const level = 1 + HEAT_THRESHOLDS.filter((share) => cases / all >= share).length;
  const said = kinds.map(([kind, n]) => {
    return `${label === null ? "taken at a cost" : kind} in ${countText(n, "case")} (${percentText(n, all)})`;
  });
  /** @type {Record<string, string>} */
  const what = label === null ? { kind: "silent" } : { activity: label };
  return {
    style: `${KINDS[kinds[0][0]].style} heat${level}`,
    badge: `${kinds.length === 1 ? KINDS[kinds[0][0]].sign : ""}${numberText(cases)}`,
    title: `${label ?? "Silent step"}: ${said.join(", ")}`,
    href: listAddress({ ...what, ...(REPORT.models.length > 1 && { model: `${index}` }) }),
    weight: cases,
  };
}

/** @param {number} index */
export function deviationsOnModel(index) {
  const model = REPORT.models[index];
  const marks = () => {
    /** @param {HeatStep} step */
    const mark = ({ id, cases, kinds }) =>
      heatMark(index, stepsOf(model).get(id) ?? null, cases, kinds);
    return new Map(shown().heat[index].steps.map((step) => [step.id, mark(step)]));
  };
  /** @returns {[string, Mark][]} */
  const foreign = () =>
    shown().heat[index].foreign.map(([activity, cases]) => {
      return [activity, heatMark(index, activity, cases, [["unexpected", cases]])];
    });
  return [
    modelView(model, marks),
    model.net &&
      region(foreign, () => activityChips("In the log, but not in the model", foreign())),
    model.net && modelLegend(model),
  ];
}

/** @param {Model} model */
function modelLegend(model) {
  const edges = ["under 1%", "1–5%", "5–20%", "20–50%", "50–100%"];
  /** @param {Kind[]} kinds @param {string} meaning */
  const ramp = (kinds, meaning) => {
    const { style } = KINDS[kinds[0]];
    const swatches = edges.map((text, i) => html("i", { class: `${style} heat${i + 1}` }, text));
    const scale = html("span", { class: "ramp" }, swatches);
    return html("div", {}, html("p", {}, kinds.map(kindTag), meaning), scale);
  };
  return html(
    "div",
    { class: "legend" },
    ramp(["skipped"], "The log lacks it"),
    ramp(["too early", "too late"], "It is out of order"),
    ramp(["unexpected", "repeated"], "The model does not allow it there"),
    html(
      "p",
      { class: "note" },
      "A number counts the cases that deviate at a step, and has a sign if all do so in one way. " +
        "The colour is that of the commonest way, and deepens with the share of cases. ",
      !model.diagrams.length &&
        "Circles are states, and grey bars are silent steps, which leave no event.",
    ),
  );
}

/**
 * Each step of a case with the numbers of its events. `next` are the activities that can follow.
 * @param {Model} model
 * @param {NumberedMove[]} moves
 * @param {string[]} next
 */
export function pathMarks(model, moves, next) {
  /** @type {Map<string, { texts: string[], kinds: Kind[], weight?: number }>} */
  const visits = new Map();
  /** @param {string} id */
  const visit = (id) => visits.get(id) ?? defined(visits.set(id, { texts: [], kinds: [] }).get(id));
  const labelled = [...stepsOf(model)].flatMap(([id, label]) =>
    label === null ? [] : [[id, label]],
  );
  for (const { kind, activity, transition, events, finding } of moves) {
    // A step that was done at another time has its mark from that event.
    if (kind === "assumed" || (kind === "skipped" && finding !== "skipped")) continue;
    const own = labelled.filter(([, label]) => label === activity).map(([id]) => id);
    for (const id of transition === null ? own : [elementOf(model, transition)]) {
      visit(id).texts.push(`${finding ? KINDS[finding].sign : ""}${isEvent(kind) ? events : ""}`);
      if (finding) visit(id).kinds.push(finding);
      visit(id).weight = finding ? 1e6 : Math.max(events, visit(id).weight ?? 0);
    }
  }
  /** @type {Marks} */
  const marks = new Map();
  for (const [id, label] of labelled) {
    marks.set(id, { style: "unvisited", title: `${label}: not in this case` });
  }
  for (const [id, { texts, kinds, weight }] of visits) {
    const badge = texts.length > 3 ? `${texts[0]} … ${texts.at(-1)}` : texts.join(", ");
    const style = kinds.length ? `${KINDS[kinds[0]].style} heat3` : "followed heat2";
    const title = `${stepsOf(model).get(id) ?? "Silent step"}: ${texts.slice(0, 50).join(", ")}`;
    marks.set(id, { style, badge, title, weight });
  }
  for (const [id, label] of labelled.filter(([, label]) => next.includes(label))) {
    const mark = visits.has(id) ? defined(marks.get(id)) : { style: "", title: label };
    marks.set(id, { ...mark, style: `${mark.style} next`, title: `${mark.title}; can come next` });
  }
  return marks;
}
