// The variants: cases that have the same activities in the same order.

import { numberedMoves } from "./case.js";
import { listHead, partialListNotice, signsLegend } from "./cases.js";
import { durationOf, median, REPORT, traceOf, variantOf } from "./data.js";
import {
  costText,
  countText,
  deviationTag,
  durationText,
  firstTags,
  html,
  pagedTable,
  percentText,
  region,
} from "./elements.js";
import { deviationsText, exportButton } from "./export.js";
import { addressWithFilters, filterBar, matchingCases, variantName } from "./filters.js";
import { stepTags } from "./outlook.js";

/** @import { Case, Column } from "./types.js" */

/** @param {URLSearchParams} query */
export function variantsView(query) {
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

/** @param {Case[]} found */
function groupVariants(found) {
  /** @type {Map<string, Case[]>} */
  const groups = new Map();
  for (const item of found) {
    // A closed case may cost more than an open one with the same events.
    const key = `${item.model} ${Boolean(item.closedBy)} ${item.undecided} ${variantOf(item)}`;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)?.push(item);
  }
  return [...groups.values()].sort((a, b) => b.length - a.length || a[0].events - b[0].events);
}

/** @param {Case[]} items */
function medianDuration(items) {
  const lengths = items.map(durationOf).filter((length) => length !== undefined);
  return median(lengths.sort((a, b) => a - b));
}

/** @param {URLSearchParams} query */
function variantsList(query) {
  const found = matchingCases(query);
  const groups = groupVariants(found);
  if (!groups.length) return listHead("No case matches.");
  /** @type {Column[]} */
  const columns = [
    ["Cases"],
    ["Steps"],
    ["Cost", "number"],
    ["Median duration", "number optional"],
  ];
  const table = pagedTable("variants", columns, groups, 25, (items) => {
    const [first] = items;
    /** @type {Record<string, string>} */
    const filters = { variant: variantName(first), state: first.closedBy ? "closed" : "open" };
    if (REPORT.models.length > 1) filters.model = `${first.model ?? 0}`;
    const link = html(
      "a",
      { href: addressWithFilters(query, "cases", filters) },
      countText(items.length, "case"),
    );
    const share = `${percentText(items.length, found.length)}${first.closedBy ? "" : ", open"}`;
    const cases = [link, html("div", { class: "note" }, share, first.undecided && ", undecided")];
    return [cases, variantSteps(first), costText(first), durationText(medianDuration(items))];
  });
  const csv = () => [
    [
      ...["cases", "status", "events", "cost", "median_seconds", "deviations", "activities"],
      ...["example", "cost_at_least"],
    ],
    ...groups.map((items) => {
      const [first] = items;
      const figures = [
        first.closedBy ? "closed" : "open",
        first.events,
        first.cost,
        medianDuration(items),
      ];
      const texts = [deviationsText(first), traceOf(first).join("; "), first.id];
      return [items.length, ...figures, ...texts, first.costAtLeast];
    }),
  ];
  const total = `${countText(new Set(found.map(variantOf)).size, "variant")} of ${countText(found.length, "case")}`;
  return [listHead(total, exportButton("variants", csv)), table, signsLegend()];
}

/** @param {Case} item */
function variantSteps(item) {
  const moves = numberedMoves(item).filter((move) => move.isEvent || move.finding === "skipped");
  const tags = moves.map(({ activity, finding }) =>
    finding ? deviationTag({ kind: finding, activity }) : stepTags([activity]),
  );
  return firstTags(tags, 30);
}
