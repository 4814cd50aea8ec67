// The model as a Petri net, with its deviations as heat on the transitions.

const HEAT = [0.01, 0.05, 0.2, 0.5]; // The shares of cases at which the colour deepens.
const LABEL = { font: "500 13px system-ui, sans-serif", width: 84, line: 15, lines: 6, pad: 7 };
const ruler = document.createElement("canvas").getContext("2d");

function textWidth(text) {
  ruler.font = LABEL.font;
  return ruler.measureText(text).width;
}

function wrapLabel(label) {
  const lines = [];
  for (const word of label.slice(0, 300).split(/\s+/)) {
    const joined = lines.length ? `${lines.at(-1)} ${word}` : null;
    if (joined && textWidth(joined) <= LABEL.width) {
      lines[lines.length - 1] = joined;
      continue;
    }
    lines.push("");
    for (const letter of word) {
      if (textWidth(lines.at(-1) + letter) > 1.5 * LABEL.width) lines.push("");
      lines[lines.length - 1] += letter;
    }
  }
  if (lines.length > LABEL.lines) lines[LABEL.lines - 1] += "…";
  return lines.slice(0, LABEL.lines);
}

function heatClass(kind, cases, all) {
  const level = 1 + HEAT.filter((share) => cases / all >= share).length;
  return cases ? `${KINDS[kind].style} heat${level}` : "";
}

function transitionNode(transition, casesByKind, all) {
  const marks = Object.entries(casesByKind)
    .filter(([, cases]) => cases)
    .map(([kind, cases]) => ({ kind, cases, text: `${KINDS[kind].sign}${number(cases)}` }))
    .map((mark) => ({ ...mark, width: textWidth(mark.text) + 12 }));
  const worst = Math.max(0, ...marks.map((mark) => mark.cases));
  const heat = heatClass(marks.find((mark) => mark.cases === worst)?.kind, worst, all);
  const node = { transition, marks, worst, heat };
  if (transition.label === null) return { ...node, width: 7, height: 22 };
  const lines = wrapLabel(transition.label);
  const marksWidth = marks.reduce((sum, mark) => sum + mark.width + 3, -3);
  return {
    ...node,
    marksWidth,
    lines,
    width: Math.max(32, marksWidth, ...lines.map(textWidth)) + 2 * LABEL.pad,
    height: lines.length * LABEL.line + 2 * LABEL.pad + (marks.length ? 22 : 0),
  };
}

function drawArc({ path, middle: { x, y }, tokens }) {
  return [
    svg("path", { class: "arc", d: path, "marker-end": "url(#arrow)" }),
    tokens > 1 && svg("text", { class: "weight", x, y: y - 7 }, number(tokens)),
  ];
}

function drawPlace({ x, y, width, tokens, final }) {
  const name = [tokens && "Start", final && "End"].filter(Boolean).join(" and ");
  return svg(
    "g",
    { class: "place", transform: `translate(${x} ${y})` },
    name && svg("title", {}, name),
    svg("circle", { r: width / 2 }),
    final && svg("circle", { r: width / 2 - 3.5 }),
    tokens === 1 && svg("circle", { class: "token", r: 4 }),
    tokens > 1 && svg("text", {}, number(tokens)),
  );
}

function drawTransition(node, model, filter) {
  const { transition, marks, worst, heat, lines, width, height } = node;
  const said = marks.map(({ kind, cases }) => {
    return `${lines ? kind : "taken at a cost"} in ${count(cases, "case")} (${percent(cases, model.cases)})`;
  });
  const title = `${transition.label ?? "Silent step"}: ${said.join(", ") || "no deviations"}`;
  const box = { x: -width / 2, y: -height / 2, width, height };
  const attributes = { transform: `translate(${node.x} ${node.y})` };
  if (!lines) {
    const bar = svg("rect", { ...box, rx: 1.5 });
    return svg("g", { ...attributes, class: `silent ${heat}` }, svg("title", {}, title), bar);
  }
  let left = -node.marksWidth / 2;
  const pills = marks.map((mark) => {
    const [x, y] = [left, height / 2 - 24];
    left += mark.width + 3;
    return svg(
      "g",
      { class: `mark ${mark.kind}` },
      svg("rect", { x, y, width: mark.width, height: 18, rx: 9 }),
      svg("text", { x: x + mark.width / 2, y: y + 9 }, mark.text),
    );
  });
  const top = box.y + LABEL.pad + LABEL.line / 2;
  const href = worst > 0 && address({ cases: "", activity: transition.label, ...filter });
  return svg(
    worst ? "a" : "g",
    { ...attributes, class: `transition ${heat}`, href, "aria-label": worst > 0 && title },
    svg("title", {}, title),
    svg("rect", { ...box, rx: 6 }),
    lines.map((line, i) => svg("text", { y: top + i * LABEL.line }, line)),
    pills,
  );
}

function netSize({ places, transitions }) {
  const arcs = (t) => Object.keys(t.consumes).length + Object.keys(t.produces).length;
  return transitions.reduce((size, t) => size + 1 + arcs(t), places.length);
}

function drawNet(model, filter) {
  const [skipped, unexpected] = [new Map(model.skipped), new Map(model.unexpected)];
  const { nodes, arcs, width, height } = layOut(model.net, (transition) => {
    const marks = {
      skipped: skipped.get(transition.id),
      unexpected: unexpected.get(transition.label),
    };
    return transitionNode(transition, marks, model.cases);
  });
  const marker = { id: "arrow", viewBox: "0 0 6 6", refX: 5.5, refY: 3, orient: "auto" };
  const drawing = svg(
    "g",
    {},
    svg(
      "marker",
      { ...marker, markerWidth: 5, markerHeight: 5 },
      svg("path", { d: "M0 0L6 3L0 6z" }),
    ),
    arcs.map(drawArc),
    nodes.map((node) => (node.transition ? drawTransition(node, model, filter) : drawPlace(node))),
  );
  const outline = nodes
    .filter((node) => node.lines)
    .map(({ x, y, width, height, heat }) => {
      return svg("rect", {
        class: heat,
        x: x - width / 2,
        y: y - height / 2,
        width,
        height,
        rx: 6,
      });
    });
  const hottest = nodes.reduce((a, b) => (b.worst > (a.worst ?? 0) ? b : a));
  return viewer(drawing, outline, { width, height }, hottest);
}

function netLegend() {
  const edges = ["under 1%", "1–5%", "5–20%", "20–50%", "50–100%"];
  const ramp = (kind, meaning) => {
    const swatches = edges.map((text, i) => html("i", { class: `${kind} heat${i + 1}` }, text));
    const scale = html("span", { class: "ramp" }, swatches);
    return html("div", {}, html("p", {}, kindTag(kind), meaning), scale);
  };
  return html(
    "div",
    { class: "legend" },
    ramp("skipped", "The model needs it, and the log lacks it"),
    ramp("unexpected", "It happened where the model does not allow it"),
    html(
      "p",
      { class: "note" },
      "Numbers count cases. A box is coloured by its commoner deviation, as a share of all cases. ",
      "Circles are states, and grey bars are silent steps, which leave no event.",
    ),
  );
}
