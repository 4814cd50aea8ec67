// What is going on: the open cases in trouble, and the latest deviations.

const NOW_ROWS = 6;

function nowCards() {
  const { totals, live } = REPORT;
  if (!totals.cases || (!live && totals.closed === totals.cases)) return null;
  return html("div", { class: "pair" }, troubleCard(), latestCard());
}

const caseLink = (item) => html("a", { href: caseAddress(item) }, theirs(item.id));

function troubleCard() {
  const open = REPORT.cases.filter((item) => !item.closedBy);
  if (!open.length) return card("Open cases", "No case is open.");
  open.sort((a, b) => b.cost - a.cost || (a.last ?? 0) - (b.last ?? 0));
  const columns = [["Case"], ["Can come next", "optional"], ["Cost", "number"], ["Idle", "number"]];
  const table = pagedTable("open", columns, open, NOW_ROWS, (item) => {
    const next = outlookOf(item)?.next;
    const shown = next?.length
      ? someOf(stepTags(next), 2)
      : html("span", { class: "note" }, next ? "Nothing" : "–");
    return [caseLink(item), shown, number(item.cost), duration(idleOf(item))];
  });
  return card(
    ["Open cases", exportButton("open-cases", () => casesCsv(open))],
    "Those in trouble first. Idle is counted up to the latest event.",
    table,
  );
}

function latestCard() {
  const deviating = REPORT.cases.filter((item) => findingsOf(item).length);
  if (!deviating.length) return card("Latest deviations", "No case has a deviation.");
  deviating.sort((a, b) => b.noticed[0] - a.noticed[0] || b.noticed[1] - a.noticed[1]);
  const timeOf = (item) => item.noticed[1] || undefined;
  const columns = [["Case"], ["Its last deviation"], ["When", "number optional"]];
  const table = pagedTable("latest", columns, deviating, NOW_ROWS, (item) => {
    const { kind, activity } = findingsOf(item).at(-1);
    const what = html("span", { class: "tags" }, kindTag(kind), theirs(activity));
    return [caseLink(item), what, timeOf(item) ? dateAndTime(timeOf(item)) : "–"];
  });
  const csv = () => [
    ["case_id", "kind", "activity", "timestamp", "cost"],
    ...deviating.map((item) => {
      const { kind, activity } = findingsOf(item).at(-1);
      return [item.id, kind, activity, isoTime(timeOf(item)), item.cost];
    }),
  ];
  return card(
    ["Latest deviations", exportButton("latest-deviations", csv)],
    "The cases whose cost rose most recently.",
    table,
  );
}
