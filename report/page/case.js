// One case: what went wrong in words, its alignment, and how its cost rose.

const CLOSED_BY = new Map([
  ["end_activity", "Closed by its end activity"],
  ["timeout", "Closed after a time-out"],
  ["end_of_input", "Closed at the end of the input"],
]);

function caseView(query) {
  const namesakes = CASES_BY_ID.get(query.get("case")) ?? [];
  const item = namesakes[Number(query.get("n") ?? 1) - 1];
  if (!item) {
    return [
      html("h1", { tabindex: -1 }, "No case “", theirs(query.get("case")), "” in this report"),
      html("p", { class: "lead" }, html("a", { href: "#cases" }, "Show all cases")),
      partialListNotice(),
    ];
  }
  const moves = numberedMoves(item);
  const status = item.closedBy ? (CLOSED_BY.get(item.closedBy) ?? "Closed") : "Still open";
  const span =
    item.first !== undefined && `${dateAndTime(item.first)} to ${dateAndTime(item.last)}. `;
  const others = namesakes
    .filter((other) => other !== item)
    .map((other) => {
      const name =
        other.first === undefined ? "Another" : `The one from ${dateAndTime(other.first)}`;
      return [" ", html("a", { href: caseAddress(other) }, name), "."];
    });
  const { standardCosts } = REPORT.models[item.model ?? 0];
  const pricing = standardCosts ? "1 for each deviation" : "At the costs set for this run";
  const deviations = moves.filter((move) => move.cost).length;
  return [
    html("h1", { tabindex: -1 }, "Case ", theirs(item.id)),
    html("p", { class: "lead" }, span, `${status}.`),
    html(
      "dl",
      { class: "tiles" },
      tile("Events", number(item.events), "In the log"),
      tile("Deviations", number(deviations), "Skipped or unexpected steps"),
      tile("Cost", number(item.cost), `${pricing}${item.closedBy ? "" : ", so far"}`),
      item.closedBy
        ? tile("Fitness", fitnessText(item.fitness), "From 0 to 1, where 1 is no deviation")
        : tile("Fitness", "–", "Known once the case closes"),
    ),
    item.inexact &&
      notice("Not exact.", "The search ran out of budget, so a cheaper alignment may exist."),
    item.partial && notice("Only partly written.", "Some of its records are not in the folder."),
    others.length > 0 && notice("Other cases have had this id.", others),
    html("div", { class: "pair" }, findingsCard(item), costCard(item)),
    alignmentCard(moves),
  ];
}

/** The case's moves, each with the number of events up to it and, if it is an event, its time. */
function numberedMoves(item) {
  let [events, time] = [0, item.gaps && item.first];
  return item.moves.map((index) => {
    const [kind, activity, cost] = REPORT.moves[index];
    const isEvent = kind === "sync" || kind === "unexpected";
    if (isEvent && item.gaps && events) time += item.gaps[events - 1];
    events += isEvent;
    return { index, kind, activity, cost, events, isEvent, time: isEvent ? time : undefined };
  });
}

/** A finding in the words of results/deviations.py. */
function sentence({ template, activity, event, times, cost }) {
  const values = {
    "'{activity}'": ["'", html("b", {}, theirs(activity)), "'"],
    "{event}": number(event),
    "{last}": number(event + times - 1),
    "{times}": number(times),
  };
  const parts = template.split(/('\{activity\}'|\{\w+\})/);
  const filled = parts.map((part, i) => (i % 2 ? values[part] : part));
  return [filled, cost === 1 ? "." : ` (cost ${number(cost * times)}).`];
}

function findingsCard(item) {
  const findings = [];
  for (let i = 0; i < item.findings?.length; i += 4) {
    const [move, template, event, times] = item.findings.slice(i, i + 4);
    const [kind, activity, cost] = REPORT.moves[move];
    findings.push({ kind, activity, cost, event, times, template: REPORT.sentences[template] });
  }
  if (!item.cost) {
    const said = `Nothing. The case follows the model${item.closedBy ? "" : " so far"}.`;
    return card("What went wrong", said);
  }
  const list = html("ol", { class: "findings" });
  const more = paged(list, findings, 6, (finding) =>
    html("li", {}, kindTag(finding.kind), html("span", {}, sentence(finding))),
  );
  const lead = !item.inexact && "The cheapest explanation. Others may cost the same.";
  return card("What went wrong", lead, list, more);
}

function costCard(item) {
  if (!item.cost) return card("How the cost rose", "It stayed at 0.");
  const changes = [];
  for (let i = 0; i < item.costs.length; i += 2) changes.push(item.costs.slice(i, i + 2));
  if (item.closedBy && item.cost !== (changes.at(-1)?.[1] ?? 0)) {
    changes.push([item.events + 1, item.cost]);
  }
  const lead = "The cost as it was known after each event.";
  return card("How the cost rose", lead, costChart(item, changes));
}

function alignmentCard(moves) {
  const list = html("ol", { class: "alignment" });
  const more = paged(list, moves, 300, ({ kind, activity, cost, events, isEvent, time }) => {
    const name = () => (kind === "silent" ? "Silent step" : theirs(activity));
    const gap = (text) => html("span", { class: "gap" }, text);
    const free = kind === "assumed" ? "before the log began" : "left out at no cost";
    const lacking = cost
      ? `${KINDS[kind].sign} ${KINDS[kind].style}`
      : isEvent
        ? "allowed at no cost"
        : free;
    const when = time !== undefined && dateAndTime(time);
    return html(
      "li",
      { class: cost ? KINDS[kind].style : kind === "sync" ? "sync" : "free" },
      html("span", { class: "when" }, isEvent && [html("b", {}, number(events)), " ", when]),
      isEvent ? html("span", { class: "log" }, name()) : gap(lacking),
      kind === "unexpected" ? gap(lacking) : html("span", { class: "model" }, name()),
    );
  });
  const lead =
    "In each pair, the upper box is what the log recorded and the lower is the model's step.";
  return card("Alignment", lead, list, more);
}
