// What is going on: the open cases in trouble, and the latest deviations.

import { caseLink } from "./cases.js";
import { shown } from "./counts.js";
import { defined, findingsOf, idleOf, provedCost, REPORT } from "./data.js";
import {
  card,
  costText,
  dateTimeText,
  durationText,
  firstTags,
  html,
  kindTag,
  pagedTable,
  userText,
} from "./elements.js";
import { casesCsv, exportButton, isoTime } from "./export.js";
import { outlookOf, stepTags } from "./outlook.js";

/** @import { Case, Column } from "./types.js" */

const NOW_ROWS = 6;

export const noDeviations = () =>
  shown().totals.inexact ? "No case has a proved deviation." : "No case has a deviation.";

export function nowCards() {
  const [{ totals }, { live }] = [shown(), REPORT];
  if (!totals.cases || (!live && totals.closed === totals.cases)) return null;
  return html("div", { class: "pair" }, openCasesCard(), latestDeviationsCard());
}

function openCasesCard() {
  const open = shown().cases.filter((item) => !item.closedBy);
  if (!open.length) return card("Open cases", "No case is open.");
  open.sort((a, b) => provedCost(b) - provedCost(a) || (a.last ?? 0) - (b.last ?? 0));
  /** @type {Column[]} */
  const columns = [["Case"], ["Can come next", "optional"], ["Cost", "number"], ["Idle", "number"]];
  const table = pagedTable("open", columns, open, NOW_ROWS, (item) => {
    const next = outlookOf(item)?.next;
    const shown = next?.length
      ? firstTags(stepTags(next), 2)
      : html("span", { class: "note" }, next ? "Nothing" : "–");
    return [caseLink(item), shown, costText(item), durationText(idleOf(item))];
  });
  return card(
    ["Open cases", exportButton("open-cases", () => casesCsv(open))],
    "Those in trouble first. Idle is counted up to the latest event.",
    table,
  );
}

function latestDeviationsCard() {
  const deviating = shown().cases.filter((item) => findingsOf(item).length);
  if (!deviating.length) return card("Latest deviations", noDeviations());
  /** @param {Case} item */
  const noticed = (item) => defined(item.noticed);
  deviating.sort((a, b) => noticed(b)[0] - noticed(a)[0] || noticed(b)[1] - noticed(a)[1]);
  /** @param {Case} item */
  const timeOf = (item) => noticed(item)[1] || undefined;
  /** @type {Column[]} */
  const columns = [["Case"], ["Its last deviation"], ["When", "number optional"]];
  const table = pagedTable("latest", columns, deviating, NOW_ROWS, (item) => {
    const { kind, activity } = defined(findingsOf(item).at(-1));
    const what = html("span", { class: "tags" }, kindTag(kind), userText(activity));
    const time = timeOf(item);
    return [caseLink(item), what, time ? dateTimeText(time) : "–"];
  });
  const csv = () => [
    ["case_id", "kind", "activity", "timestamp", "cost", "cost_at_least"],
    ...deviating.map((item) => {
      const { kind, activity } = defined(findingsOf(item).at(-1));
      return [item.id, kind, activity, isoTime(timeOf(item)), item.cost, item.costAtLeast];
    }),
  ];
  return card(
    ["Latest deviations", exportButton("latest-deviations", csv)],
    "The cases whose cost rose most recently.",
    table,
  );
}
