// The attribute values that go with deviations, as results/causes.py ranks them.

function causeWords({ attribute, test, value, on }) {
  const sign = { ">=": " ≥ ", "<": " < " }[test] ?? " = ";
  const when = { by: "on that event", on: ["on ", theirs(on)] }[test];
  const note = when && html("span", { class: "note" }, " (", when, ")");
  return [html("span", {}, theirs(attribute), sign, html("b", {}, theirs(value))), note];
}

function causesTable(entries, size, showDeviation) {
  const share = (part, whole) => [
    html("b", {}, percent(part, whole)),
    html("span", { class: "note" }, ` ${number(part)} of ${number(whole)}`),
  ];
  const columns = [
    ["Cases where"],
    ...(showDeviation ? [["Deviation"]] : []),
    ["Have it", "number"],
    ["Other cases", "number optional"],
  ];
  return pagedTable("causes", columns, entries, size, ({ kind, activity, ...cause }) => {
    const what = kind ? { kind, activity } : { status: "deviating" };
    const where = condition(cause.attribute, cause.test, cause.value, cause.on);
    const deviation = kind ? [kindTag(kind), theirs(activity)] : "Any deviation";
    return [
      html("a", { href: address({ cases: "", ...what, where }) }, causeWords(cause)),
      ...(showDeviation ? [html("span", { class: "tags" }, deviation)] : []),
      share(cause.deviating, cause.cases),
      share(cause.other_deviating, cause.other_cases),
    ];
  });
}

function allCauses() {
  const entries = REPORT.causes.flatMap(({ causes, ...deviation }) =>
    causes.map((cause) => ({ ...deviation, ...cause })),
  );
  return entries.sort((a, b) => b.surprise - a.surprise || Boolean(b.kind) - Boolean(a.kind));
}

function causesCsv(entries) {
  const fields =
    "kind activity attribute test value on deviating cases other_deviating other_cases";
  return [
    fields.split(" "),
    ...entries.map((entry) => fields.split(" ").map((name) => entry[name])),
  ];
}

const CAUSES_LEAD =
  "Values with which a deviation is commoner than chance explains, the surest first. " +
  "They show where to look, and do not prove a cause.";

function causesCard() {
  if (!REPORT.totals.deviations) return null;
  const title = "What goes with deviations";
  if (!REPORT.values.length) {
    const how =
      "Run with --attributes, as in --attributes department,amount, to see who or what is behind them.";
    return card(title, how);
  }
  const entries = allCauses();
  if (!entries.length) {
    return card(
      title,
      "No value of an attribute goes with a deviation more often than chance explains.",
    );
  }
  const button = exportButton("causes", () => causesCsv(entries));
  return card([title, button], CAUSES_LEAD, causesTable(entries, 8, true));
}

/** For the list of the cases that have one deviation. */
function causesOfCard(kind, activity) {
  const entries = allCauses().filter((entry) => entry.kind === kind && entry.activity === activity);
  if (!entries.length) return null;
  const title = [
    "What goes with it, among all cases",
    exportButton("causes", () => causesCsv(entries)),
  ];
  return card(title, CAUSES_LEAD, causesTable(entries, 3, false));
}
