// The two charts: conformance over time, and one case's cost from event to event.

import { provedCost } from "./data.js";
import {
  calendar,
  dateText,
  fitnessText,
  html,
  MONTHS,
  numberText,
  onWidth,
  percentText,
  refill,
  svg,
} from "./elements.js";

/** @import { Case, Period, Point, Shares, Trend } from "./types.js" */

/** @param {number} start @param {string} unit @param {boolean} [short] */
function periodName(start, unit, short) {
  const { day, month, year, clock } = calendar(start);
  const dayName = short ? `${day} ${MONTHS[month]}` : dateText(start);
  if (/second/.test(unit)) return short ? clock : `${dayName}, ${clock}`;
  if (/minute|^hour/.test(unit) && short) return clock.slice(0, 5);
  if (/minute|hour/.test(unit)) return `${dayName}, ${clock.slice(0, 5)}`;
  if (unit === "day") return dayName;
  if (unit === "week") return short ? dayName : `Week of ${dayName}`;
  if (unit === "month") return `${MONTHS[month]} ${year}`;
  return unit === "quarter" ? `Q${month / 3 + 1} ${year}` : `${year}`;
}

/** @param {number} left @param {number} right @param {number} y @param {string} label */
function gridLine(left, right, y, label) {
  return [
    svg("line", { class: "grid", x1: left, x2: right, y1: y, y2: y }),
    svg("text", { class: "axis end", x: left - 8, y }, label),
  ];
}

/**
 * A line through the points, broken where one is null.
 * @param {(Point | null)[]} points
 * @param {string} style
 */
function series(points, style) {
  const path = points.map((p, i) => (p ? `${points[i - 1] ? "L" : "M"}${p.x} ${p.y}` : ""));
  const dots = points.map((p) => p && svg("circle", { cx: p.x, cy: p.y, r: 3 }));
  return svg("g", { class: `series ${style}` }, svg("path", { d: path.join("") }), dots);
}

/**
 * The cases that are known either to follow the model or to deviate.
 * @param {Shares} shares
 */
export const decided = ({ cases, undecided }) => cases - undecided;

/** @param {Period} period */
function periodFacts(period) {
  return [
    numberText(period.cases),
    decided(period) ? percentText(period.conforming, decided(period)) : "–",
    period.fitness === null ? "–" : fitnessText(period.fitness),
  ];
}

/** @param {Trend} trend */
export function trendChart({ unit, periods }) {
  const holder = html("div", { class: "chart trend" });
  return onWidth(holder, (width) => {
    const [left, right] = [48, width - 4];
    const step = (right - left) / periods.length;
    /** @param {number} i */
    const x = (i) => left + (i + 0.5) * step;
    /** @param {number} y @param {string} text */
    const heading = (y, text) => svg("text", { class: "heading", x: 0, y }, text);
    /**
     * @param {number} top
     * @param {string} title
     * @param {string} style
     * @param {(period: Period) => number | null} value
     * @param {number} floor
     * @param {(value: number) => string} label
     */
    const panel = (top, title, style, value, floor, label) => {
      /** @param {number} v */
      const y = (v) => top + 26 + (84 * (1 - v)) / (1 - floor);
      const points = periods.map(value).map((v, i) => (v === null ? null : { x: x(i), y: y(v) }));
      const grid = [floor, (1 + floor) / 2, 1].map((v) => gridLine(left, right, y(v), label(v)));
      return [heading(top + 6, title), grid, series(points, style)];
    };
    const lowest = Math.min(...periods.map((p) => p.fitness ?? 1));
    const floor = [0.9, 0.8, 0.6].find((bound) => lowest >= bound) ?? 0;
    /** @param {Period} p */
    const share = (p) => (decided(p) ? p.conforming / decided(p) : null);
    const most = Math.max(...periods.map((p) => p.cases));
    const every = Math.ceil(84 / step);
    const columns = periods.map((period, i) => {
      const [cases, conforming, fitness] = periodFacts(period);
      const height = period.cases && Math.max(1, (36 * period.cases) / most);
      const bar = Math.min(step * 0.7, 36);
      const named = i % every === 0 && x(i) + 28 < width;
      const facts = `Cases: ${cases}\nFollow the model: ${conforming}\nAverage fitness: ${fitness}`;
      return svg(
        "g",
        { class: "period" },
        svg("title", {}, `${periodName(period.start, unit)}\n${facts}`),
        svg("rect", { class: "hover", x: x(i) - step / 2, y: 20, width: step, height: 320 }),
        svg("rect", { class: "volume", x: x(i) - bar / 2, y: 340 - height, width: bar, height }),
        named &&
          svg("text", { class: "axis", x: x(i), y: 356 }, periodName(period.start, unit, true)),
      );
    });
    const label = "Conforming cases and fitness over time. The table below has the figures.";
    const chart = svg(
      "svg",
      { viewBox: `0 0 ${width} 366`, role: "img", "aria-label": label },
      gridLine(left, right, 304, numberText(most)),
      gridLine(left, right, 340, "0"),
      columns,
      panel(2, "Cases that follow the model", "conforming", share, 0, (v) => `${100 * v}%`),
      panel(
        140,
        "Average fitness",
        "fitness",
        (p) => p.fitness,
        floor,
        (v) => v.toFixed(2),
      ),
      heading(284, "Cases"),
    );
    refill(holder, chart);
  });
}

/** @param {Trend} trend */
export function trendTable({ unit, periods }) {
  const heads = ["Cases", "Follow the model", "Fitness"];
  const rows = periods.map((period) => {
    const cells = periodFacts(period).map((fact) => html("td", { class: "number" }, fact));
    return html("tr", {}, html("td", {}, periodName(period.start, unit)), cells);
  });
  const head = html(
    "tr",
    {},
    html("th", {}, "Period"),
    heads.map((h) => html("th", { class: "number" }, h)),
  );
  const table = html("table", {}, html("thead", {}, head), html("tbody", {}, rows));
  return html("details", {}, html("summary", {}, "Show as a table"), table);
}

/**
 * The smallest of 1, 2, 5, 10, 20 and so on that is at least `least`.
 * @param {number} least
 */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(Math.max(least, 1)));
  return [1, 2, 5].map((n) => n * power).find((step) => step >= least) ?? 10 * power;
}

/** @param {number} highest @param {number} most */
function ticks(highest, most) {
  const step = roundStep(highest / most);
  return Array.from({ length: Math.floor(highest / step) + 1 }, (_, i) => i * step);
}

/**
 * `changes` are [position, cost]; the position after the last event is the closing.
 * @param {Case} item
 * @param {number[][]} changes
 */
export function costChart(item, changes) {
  const holder = html("div", { class: "chart cost" });
  const end = item.events + (item.closedBy ? 1 : 0);
  const summary = `The cost rose to ${provedCost(item)}.`;
  const highest = changes.reduce((most, [, cost]) => Math.max(most, cost), 1);
  return onWidth(holder, (width) => {
    const [left, right] = [48, width - 24];
    /** @param {number} position */
    const x = (position) => left + ((right - left) * position) / end;
    /** @param {number} cost */
    const y = (cost) => 150 - (138 * cost) / highest;
    const steps = changes.map(([position, cost]) => `H${x(position)}V${y(cost)}`).join("");
    const line = `M${x(0)} ${y(0)}${steps}H${right}`;
    const dots = changes.slice(0, changes.length <= 200 ? undefined : 0).map(([position, cost]) => {
      const when =
        position > item.events ? "When the case closed" : `After event ${numberText(position)}`;
      const title = svg("title", {}, `${when}: cost ${numberText(cost)}`);
      return svg("circle", { cx: x(position), cy: y(cost), r: 3.5 }, title);
    });
    const positions = ticks(item.events, width / 64).filter(
      (n) => n && (!item.closedBy || x(n) < right - 36),
    );
    /** @param {number} at @param {string} text */
    const label = (at, text) => svg("text", { class: "axis", x: at, y: 168 }, text);
    const chart = svg(
      "svg",
      { viewBox: `0 0 ${width} 180`, role: "img", "aria-label": summary },
      ticks(highest, 4).map((cost) => gridLine(left, right, y(cost), numberText(cost))),
      svg("path", { class: "area", d: `${line}V${y(0)}z` }),
      svg("g", { class: "series fitness" }, svg("path", { d: line }), dots),
      svg("text", { class: "axis end", x: left - 8, y: 168 }, "event"),
      positions.map((position) => label(x(position), numberText(position))),
      item.closedBy && label(right, "closed"),
    );
    refill(holder, chart);
  });
}
