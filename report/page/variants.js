// The variants: cases that have the same activities in the same order.

function variantsView(query) {
  const heading = html("h1", { tabindex: -1 }, "Variants");
  const state = () => [REPORT.live?.version, `${query}`];
  return [
    heading,
    html(
      "p",
      { class: "lead" },
      "Cases with the same activities in the same order, the commonest first.",
    ),
    region(state, partialListNotice),
    html(
      "section",
      { class: "card" },
      filterBar(query),
      region(state, () => variantsList(query)),
    ),
  ];
}

function groupVariants(found) {
  const groups = new Map();
  for (const item of found) {
    // A closed case may cost more than an open one with the same events.
    const key = `${item.model} ${Boolean(item.closedBy)} ${variantOf(item)}`;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return [...groups.values()].sort((a, b) => b.length - a.length || a[0].events - b[0].events);
}

function medianLength(items) {
  const lengths = items.map(lengthOf).filter((length) => length !== undefined);
  lengths.sort((a, b) => a - b);
  const middle = (lengths.length - 1) / 2;
  return lengths.length
    ? (lengths[Math.floor(middle)] + lengths[Math.ceil(middle)]) / 2
    : undefined;
}

function variantsList(query) {
  const found = matchingCases(query);
  const groups = groupVariants(found);
  if (!groups.length) return listHead("No case matches.");
  const columns = [
    ["Cases"],
    ["Steps"],
    ["Cost", "number"],
    ["Median duration", "number optional"],
  ];
  const table = pagedTable("variants", columns, groups, 25, (items) => {
    const [first] = items;
    const filters = { variant: variantName(first), state: first.closedBy ? "closed" : "open" };
    if (REPORT.models.length > 1) filters.model = first.model ?? 0;
    const link = html(
      "a",
      { href: sameFilters(query, "cases", filters) },
      count(items.length, "case"),
    );
    const share = `${percent(items.length, found.length)}${first.closedBy ? "" : ", open"}`;
    const cases = [link, html("div", { class: "note" }, share)];
    return [cases, variantSteps(first), number(first.cost), duration(medianLength(items))];
  });
  const csv = () => [
    ["cases", "status", "events", "cost", "median_seconds", "deviations", "activities", "example"],
    ...groups.map((items) => {
      const [first] = items;
      const figures = [
        first.closedBy ? "closed" : "open",
        first.events,
        first.cost,
        medianLength(items),
      ];
      return [items.length, ...figures, deviationsText(first), traceOf(first).join("; "), first.id];
    }),
  ];
  const total = `${count(new Set(found.map(variantOf)).size, "variant")} of ${count(found.length, "case")}`;
  return [listHead(total, exportButton("variants", csv)), table, signsLegend()];
}

function variantSteps(item) {
  const moves = numberedMoves(item).filter((move) => move.isEvent || move.finding === "skipped");
  const tags = moves.map(({ activity, finding }) =>
    finding ? deviationTag({ kind: finding, activity }) : stepTags([activity]),
  );
  return someOf(tags, 30);
}
