// The two charts: conformance over time, and one case's cost from event to event.

function periodName(start, unit, short) {
  const { day, month, year, clock } = calendar(start);
  const dayName = short ? `${day} ${MONTHS[month]}` : date(start);
  if (/second/.test(unit)) return short ? clock : `${dayName}, ${clock}`;
  if (/minute|^hour/.test(unit) && short) return clock.slice(0, 5);
  if (/minute|hour/.test(unit)) return `${dayName}, ${clock.slice(0, 5)}`;
  if (unit === "day") return dayName;
  if (unit === "week") return short ? dayName : `Week of ${dayName}`;
  if (unit === "month") return `${MONTHS[month]} ${year}`;
  return unit === "quarter" ? `Q${month / 3 + 1} ${year}` : `${year}`;
}

function gridLine(left, right, y, label) {
  return [
    svg("line", { class: "grid", x1: left, x2: right, y1: y, y2: y }),
    svg("text", { class: "axis end", x: left - 8, y }, label),
  ];
}

/** A line through the points, broken where one is null. */
function series(points, style) {
  const path = points.map((p, i) => (p ? `${points[i - 1] ? "L" : "M"}${p.x} ${p.y}` : ""));
  const dots = points.map((p) => p && svg("circle", { cx: p.x, cy: p.y, r: 3 }));
  return svg("g", { class: `series ${style}` }, svg("path", { d: path.join("") }), dots);
}

function periodFacts(period) {
  return [
    number(period.cases),
    period.cases ? percent(period.conforming, period.cases) : "–",
    period.fitness === null ? "–" : fitnessText(period.fitness),
  ];
}

function trendChart({ unit, periods }) {
  const holder = html("div", { class: "chart trend" });
  return onWidth(holder, (width) => {
    const [left, right] = [48, width - 4];
    const step = (right - left) / periods.length;
    const x = (i) => left + (i + 0.5) * step;
    const heading = (y, text) => svg("text", { class: "heading", x: 0, y }, text);
    const panel = (top, title, style, value, floor, label) => {
      const y = (v) => top + 26 + (84 * (1 - v)) / (1 - floor);
      const points = periods.map((p, i) =>
        value(p) === null ? null : { x: x(i), y: y(value(p)) },
      );
      const grid = [floor, (1 + floor) / 2, 1].map((v) => gridLine(left, right, y(v), label(v)));
      return [heading(top + 6, title), grid, series(points, style)];
    };
    const lowest = Math.min(...periods.map((p) => p.fitness ?? 1));
    const floor = [0.9, 0.8, 0.6].find((bound) => lowest >= bound) ?? 0;
    const share = (p) => (p.cases ? p.conforming / p.cases : null);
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
      gridLine(left, right, 304, number(most)),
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

function trendTable({ unit, periods }) {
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

/** The smallest of 1, 2, 5, 10, 20 and so on that is at least `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(Math.max(least, 1)));
  return [1, 2, 5, 10].map((n) => n * power).find((step) => step >= least);
}

function ticks(highest, most) {
  const step = roundStep(highest / most);
  return Array.from({ length: Math.floor(highest / step) + 1 }, (_, i) => i * step);
}

/** `changes` are [position, cost]; the position after the last event is the closing. */
function costChart(item, changes) {
  const holder = html("div", { class: "chart cost" });
  const end = item.events + (item.closedBy ? 1 : 0);
  const highest = changes.reduce((most, [, cost]) => Math.max(most, cost), 1);
  return onWidth(holder, (width) => {
    const [left, right] = [48, width - 24];
    const x = (position) => left + ((right - left) * position) / end;
    const y = (cost) => 150 - (138 * cost) / highest;
    const steps = changes.map(([position, cost]) => `H${x(position)}V${y(cost)}`).join("");
    const line = `M${x(0)} ${y(0)}${steps}H${right}`;
    const dots = changes.slice(0, changes.length <= 200 ? undefined : 0).map(([position, cost]) => {
      const when =
        position > item.events ? "When the case closed" : `After event ${number(position)}`;
      const title = svg("title", {}, `${when}: cost ${number(cost)}`);
      return svg("circle", { cx: x(position), cy: y(cost), r: 3.5 }, title);
    });
    const positions = ticks(item.events, width / 64).filter(
      (n) => n && (!item.closedBy || x(n) < right - 36),
    );
    const label = (at, text) => svg("text", { class: "axis", x: at, y: 168 }, text);
    const chart = svg(
      "svg",
      { viewBox: `0 0 ${width} 180`, role: "img", "aria-label": `The cost rose to ${item.cost}.` },
      ticks(highest, 4).map((cost) => gridLine(left, right, y(cost), number(cost))),
      svg("path", { class: "area", d: `${line}V${y(0)}z` }),
      svg("g", { class: "series fitness" }, svg("path", { d: line }), dots),
      svg("text", { class: "axis end", x: left - 8, y: 168 }, "event"),
      positions.map((position) => label(x(position), number(position))),
      item.closedBy && label(right, "closed"),
    );
    refill(holder, chart);
  });
}
