// The list of cases.

import { deviationCausesCard } from "./causes.js";
import {
  attributeNames,
  attributesOf,
  CASES_BY_ID,
  defined,
  distinctDeviations,
  durationOf,
  idleOf,
  isExact,
  isUnproved,
  provedCost,
  REPORT,
} from "./data.js";
import {
  address,
  caseFitnessText,
  costText,
  countText,
  dateText,
  deviationTag,
  durationText,
  firstTags,
  html,
  isKind,
  KINDS,
  kindTag,
  notice,
  numberText,
  pagedTable,
  percentText,
  region,
  userText,
  violationTag,
} from "./elements.js";
import { casesCsv, exportButton } from "./export.js";
import { addressWithFilters, chosen, conditionsOf, filterBar, matchingCases } from "./filters.js";

/** @import { Case, Child, Column, Deviation } from "./types.js" */

const ID_COLLATOR = new Intl.Collator("en", { numeric: true });
/** @param {Case} item */
const fitnessRank = (item) => (item.undecided ? 2 : (item.fitness ?? 2));
/** @param {Case} item */
const nextDue = (item) => item.waits?.[0][1] ?? Number.MAX_SAFE_INTEGER;
/** @type {Map<string, [string, (a: Case, b: Case) => number]>} */
const ORDERS = new Map([
  ["", ["Highest cost", (a, b) => provedCost(b) - provedCost(a) || b.cost - a.cost]],
  ["fitness", ["Lowest fitness", (a, b) => fitnessRank(a) - fitnessRank(b)]],
  ["latest", ["Latest event", (a, b) => (b.last ?? 0) - (a.last ?? 0)]],
  ["idle", ["Longest idle", (a, b) => (idleOf(b) ?? -1) - (idleOf(a) ?? -1)]],
  ["due", ["Soonest deadline", (a, b) => nextDue(a) - nextDue(b)]],
  ["longest", ["Longest duration", (a, b) => (durationOf(b) ?? 0) - (durationOf(a) ?? 0)]],
  ["shortest", ["Fewest events", (a, b) => a.events - b.events]],
  ["id", ["Case id", (a, b) => ID_COLLATOR.compare(a.id, b.id)]],
]);

/** @param {Case} item */
export function caseAddress(item) {
  const n = defined(CASES_BY_ID.get(item.id)).indexOf(item);
  return address(n ? { case: item.id, n: `${n + 1}` } : { case: item.id });
}

/** @param {Case} item */
export const caseLink = (item) => html("a", { href: caseAddress(item) }, userText(item.id));

/** @param {URLSearchParams} query */
function casesHeading(query) {
  const kind = query.get("kind");
  if (kind === "silent") return "Cases with a silent step that costs";
  const activity = query.get("activity");
  const rule = query.get("rule");
  if (activity === null) return rule ? ["Cases that break “", userText(rule), "”"] : "Cases";
  const how = isKind(kind) ? `was ${kind}` : "deviates";
  return ["Cases where “", userText(activity), `” ${how}`];
}

export function partialListNotice() {
  const [listed, all] = [REPORT.cases.length, REPORT.totals.cases];
  return (
    listed < all &&
    notice(
      `This page has room for ${numberText(listed)} of the ${countText(all, "case")}.`,
      "It holds the costliest, some with each deviation, and the latest. Filters choose among " +
        "those. Without filters the overview counts them all, and “alignstream show” prints any.",
    )
  );
}

/** @param {URLSearchParams} query */
export function casesView(query) {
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
    region(state, () =>
      query.has("rule")
        ? deviationCausesCard("rule", query.get("rule"))
        : deviationCausesCard(query.get("kind"), query.get("activity")),
    ),
  ];
}

/** @param {string} total @param {Child[]} buttons */
export function listHead(total, ...buttons) {
  return html(
    "div",
    { class: "head" },
    html("p", { class: "lead", role: "status" }, total),
    buttons,
  );
}

/** @param {URLSearchParams} query */
function casesList(query) {
  const found = matchingCases(query, chosen(ORDERS, query.get("order")));
  if (!found.length) return listHead("No case matches.");
  const deviating = found.filter(provedCost).length;
  const share =
    0 < deviating &&
    deviating < found.length &&
    `${percentText(deviating, found.length)} deviate. `;
  const variants = html(
    "a",
    { href: addressWithFilters(query, "variants") },
    "Group into variants",
  );
  const overview = html("a", { href: addressWithFilters(query, "") }, "See their overview");
  const about = html("span", { class: "note about" }, share, variants, " · ", overview);
  const head = listHead(
    countText(found.length, "case"),
    about,
    exportButton("cases", () => casesCsv(found)),
  );
  // The attributes in the filters or, if the page has few, all of them.
  const all = attributeNames();
  const names = all.length <= 3 ? all : [...new Set(conditionsOf(query).map(({ name }) => name))];
  /** @type {Column[]} */
  const attributes = names.map((name) => [userText(name), "optional"]);
  const hasProcesses = REPORT.processes.length > 0;
  /** @type {Column[]} */
  const columns = [
    ["Case"],
    ...(hasProcesses ? [/** @type {Column} */ (["Process"])] : []),
    ["Deviations", "optional"],
    ...(REPORT.rules.length ? [/** @type {Column} */ (["Violations", "optional"])] : []),
    ...attributes,
    ["Events", "number"],
    ["Cost", "number"],
    ["Fitness", "number"],
    [query.get("order") === "idle" ? "Idle" : "Duration", "number optional"],
    ["Last event", "number optional"],
  ];
  const table = pagedTable("cases", columns, found, 50, (item) => {
    const doubt = item.migrated ? "migrated" : item.undecided ? "undecided" : "not exact";
    const state = item.closedBy === "cancelled" ? "cancelled" : !item.closedBy && "open";
    const flags = [state, !isExact(item) && doubt].filter(Boolean);
    return [
      [caseLink(item), flags.map((text) => html("span", { class: "tag" }, text))],
      ...(hasProcesses ? [userText(item.process ?? "–")] : []),
      deviationSummary(item, query.get("activity")),
      ...(REPORT.rules.length ? [firstTags((item.violations ?? []).map(violationTag), 2)] : []),
      ...names.map((name) => userText(attributesOf(item).get(name) ?? "–")),
      numberText(item.events),
      costText(item),
      caseFitnessText(item),
      durationText(query.get("order") === "idle" ? idleOf(item) : durationOf(item)),
      item.last === undefined ? "–" : dateText(item.last),
    ];
  });
  return [head, table, deviating > 0 && signsLegend()];
}

export function signsLegend() {
  const kinds = Object.keys(KINDS)
    .filter(isKind)
    .filter((kind) => kind !== "silent");
  return html("p", { class: "tags signs optional" }, kinds.map(kindTag));
}

/** @param {Case} item @param {string | null} first */
function deviationSummary(item, first) {
  if (item.undecided) return html("span", { class: "note" }, "None proved");
  if (isUnproved(item)) return html("span", { class: "note" }, "Not known which");
  const found = distinctDeviations(item);
  if (!found.length) return html("span", { class: "note" }, item.cost ? "Not yet written" : "None");
  /** @param {Deviation} deviation */
  const isChosen = ({ activity }) => Number(activity === first);
  found.sort((a, b) => isChosen(b) - isChosen(a) || b.times - a.times);
  return firstTags(found.map(deviationTag), 3);
}
