// The attribute values that go with deviations, as results/causes.py ranks them.

import { isFiltered } from "./counts.js";
import { REPORT } from "./data.js";
import {
  address,
  card,
  html,
  kindTag,
  numberText,
  pagedTable,
  percentText,
  userText,
  violationTag,
} from "./elements.js";
import { exportButton } from "./export.js";
import { conditionText } from "./filters.js";

/** @import { Cause, CauseRow, Column } from "./types.js" */

/** @param {Cause} cause */
function causeWords({ attribute, test, value, on }) {
  const sign = { ">=": " ≥ ", "<": " < " }[test] ?? " = ";
  const when = { by: "on that event", on: ["on ", userText(on)] }[test];
  const note = when && html("span", { class: "note" }, " (", when, ")");
  return [html("span", {}, userText(attribute), sign, html("b", {}, userText(value))), note];
}

/** @param {CauseRow[]} entries @param {number} size @param {boolean} showDeviation */
function causesTable(entries, size, showDeviation) {
  /** @param {number} part @param {number} whole */
  const share = (part, whole) => [
    html("b", {}, percentText(part, whole)),
    html("span", { class: "note" }, ` ${numberText(part)} of ${numberText(whole)}`),
  ];
  /** @type {Column[]} */
  const columns = [["Cases where"], ["Have it", "number"], ["Other cases", "number optional"]];
  if (showDeviation) columns.splice(1, 0, ["Deviation"]);
  return pagedTable("causes", columns, entries, size, ({ kind, activity = "", ...cause }) => {
    /** @type {Record<string, string>} */
    const what =
      kind === "rule" ? { rule: activity } : kind ? { kind, activity } : { status: "deviating" };
    const where = conditionText(cause.attribute, cause.test, cause.value, cause.on);
    const deviation =
      kind === "rule"
        ? violationTag({ rule: activity, status: "rule" })
        : kind
          ? [kindTag(kind), userText(activity)]
          : "Any deviation";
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
  return entries.sort(
    (a, b) => b.surprise - a.surprise || Number("kind" in b) - Number("kind" in a),
  );
}

/** @param {CauseRow[]} entries */
function causesCsv(entries) {
  /** @type {(keyof CauseRow)[]} */
  const fields = ["kind", "activity", "attribute", "test", "value", "on"];
  fields.push("deviating", "cases", "other_deviating", "other_cases");
  return [fields, ...entries.map((entry) => fields.map((name) => entry[name]))];
}

const CAUSES_LEAD =
  "Values with which a deviation is commoner than chance explains, the surest first. " +
  "They show where to look, and do not prove a cause.";

export const hasFaults = () => REPORT.totals.deviations + REPORT.totals.violating > 0;

export function causesCard() {
  if (!hasFaults()) return null;
  const title = `What goes with deviations${REPORT.rules.length ? " and violations" : ""}${isFiltered() ? ", among all cases" : ""}`;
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

/**
 * For the list of the cases that have one deviation.
 * @param {string | null} kind
 * @param {string | null} activity
 */
export function deviationCausesCard(kind, activity) {
  const entries = allCauses().filter((entry) => entry.kind === kind && entry.activity === activity);
  if (!entries.length) return null;
  const button = exportButton("causes", () => causesCsv(entries));
  return card(
    ["What goes with it, among all cases", button],
    CAUSES_LEAD,
    causesTable(entries, 3, false),
  );
}
