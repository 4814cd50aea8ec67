// The list of cases.

const IDS = new Intl.Collator("en", { numeric: true });
const ORDERS = new Map([
  ["", ["Highest cost", (a, b) => b.cost - a.cost]],
  ["fitness", ["Lowest fitness", (a, b) => (a.fitness ?? 2) - (b.fitness ?? 2)]],
  ["latest", ["Latest event", (a, b) => (b.last ?? 0) - (a.last ?? 0)]],
  ["idle", ["Longest idle", (a, b) => (idleOf(b) ?? -1) - (idleOf(a) ?? -1)]],
  ["longest", ["Longest duration", (a, b) => (lengthOf(b) ?? 0) - (lengthOf(a) ?? 0)]],
  ["shortest", ["Fewest events", (a, b) => a.events - b.events]],
  ["id", ["Case id", (a, b) => IDS.compare(a.id, b.id)]],
]);

function caseAddress(item) {
  const n = CASES_BY_ID.get(item.id).indexOf(item);
  return address(n ? { case: item.id, n: n + 1 } : { case: item.id });
}

function casesHeading(query) {
  const kind = query.get("kind");
  if (kind === "silent") return "Cases with a silent step that costs";
  if (!query.has("activity")) return "Cases";
  const how = Object.hasOwn(KINDS, kind) ? `was ${kind}` : "deviates";
  return ["Cases where “", theirs(query.get("activity")), `” ${how}`];
}

function partialListNotice() {
  const [listed, all] = [REPORT.cases.length, REPORT.totals.cases];
  return (
    listed < all &&
    notice(
      `This page has room for ${number(listed)} of the ${count(all, "case")}.`,
      "It holds the costliest, some with each deviation, and the latest. The overview counts them " +
        "all, and “alignstream show” prints any of them.",
    )
  );
}

function casesView(query) {
  const state = () => [REPORT.live?.version, `${query}`];
  return [
    region(state, () => casesHeading(query), html("h1", { tabindex: -1 })),
    region(state, partialListNotice),
    html(
      "section",
      { class: "card" },
      filterBar(query, ["Order", "order", ORDERS]),
      region(state, () => casesList(query)),
    ),
    region(state, () => causesOfCard(query.get("kind"), query.get("activity"))),
  ];
}

function listHead(total, ...buttons) {
  return html(
    "div",
    { class: "head" },
    html("p", { class: "lead", role: "status" }, total),
    buttons,
  );
}

function casesList(query) {
  const found = matchingCases(query, (ORDERS.get(query.get("order")) ?? ORDERS.get(""))[1]);
  if (!found.length) return listHead("No case matches.");
  const deviating = found.filter((item) => item.cost).length;
  const share =
    0 < deviating && deviating < found.length && `${percent(deviating, found.length)} deviate. `;
  const variants = html("a", { href: sameFilters(query, "variants") }, "Group into variants");
  const about = html("span", { class: "note about" }, share, variants);
  const head = listHead(
    count(found.length, "case"),
    about,
    exportButton("cases", () => casesCsv(found)),
  );
  // The attributes in the filters or, if the page has few, all of them.
  const all = attributeNames();
  const names = all.length <= 3 ? all : [...new Set(conditionsOf(query).map(({ name }) => name))];
  const columns = [
    ["Case"],
    ["Deviations", "optional"],
    ...names.map((name) => [theirs(name), "optional"]),
    ...["Events", "Cost", "Fitness"].map((name) => [name, "number"]),
    ...[query.get("order") === "idle" ? "Idle" : "Duration", "Last event"].map((name) => [
      name,
      "number optional",
    ]),
  ];
  const table = pagedTable("cases", columns, found, 50, (item) => {
    const flags = [!item.closedBy && "open", item.inexact && "not exact"].filter(Boolean);
    return [
      [caseLink(item), flags.map((text) => html("span", { class: "tag" }, text))],
      deviationSummary(item, query.get("activity")),
      ...names.map((name) => theirs(attributesOf(item).get(name) ?? "–")),
      number(item.events),
      number(item.cost),
      item.closedBy ? fitnessText(item.fitness) : "–",
      duration(query.get("order") === "idle" ? idleOf(item) : lengthOf(item)),
      item.last === undefined ? "–" : date(item.last),
    ];
  });
  return [head, table, deviating > 0 && signsLegend()];
}

function signsLegend() {
  const kinds = Object.keys(KINDS).filter((kind) => kind !== "silent");
  return html("p", { class: "tags signs optional" }, kinds.map(kindTag));
}

function distinctDeviations(item) {
  const distinct = new Map();
  for (const { kind, activity, times } of findingsOf(item)) {
    const key = `${kind} ${activity}`;
    distinct.set(key, { kind, activity, times: times + (distinct.get(key)?.times ?? 0) });
  }
  return [...distinct.values()];
}

function deviationSummary(item, chosen) {
  const found = distinctDeviations(item);
  if (!found.length) return html("span", { class: "note" }, item.cost ? "Not yet written" : "None");
  const isChosen = ({ activity }) => Number(activity === chosen);
  found.sort((a, b) => isChosen(b) - isChosen(a) || b.times - a.times);
  return someOf(found.map(deviationTag), 3);
}
