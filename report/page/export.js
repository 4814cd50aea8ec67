// Any list as a CSV file, under the rules of formats/records/csv_file.py.

import { attributesOf, distinctDeviations, idleOf, isExact, REPORT } from "./data.js";
import { html } from "./elements.js";

/** @import { Case, Cell, Deviation } from "./types.js" */

// biome-ignore lint/suspicious/noControlCharactersInRegex: Python counts these as white space.
const NEEDS_GUARD = /^(['\t\r\n]|[\s\0\x1c-\x1f\x85]*[=+\-@\uff1d\uff0b\uff0d\uff20])/;

/** @param {Cell} value */
function csvCell(value) {
  if (typeof value !== "string") return `${value ?? ""}`;
  const text = NEEDS_GUARD.test(value) ? `'${value}` : value;
  // A spreadsheet may split at semicolons or tabs, so those are quoted too.
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** @param {number | undefined} seconds */
export function isoTime(seconds, micros = 0) {
  if (seconds === undefined) return undefined;
  const fraction = micros ? `.${`${micros}`.padStart(6, "0")}` : "";
  return new Date(seconds * 1000).toISOString().replace(".000", fraction);
}

/**
 * `table` is called on a click. It gives the header, and then the whole list's rows.
 * @param {string} name
 * @param {() => Cell[][]} table
 */
export function exportButton(name, table) {
  const click = () => {
    const lines = table().map((row) => `${row.map(csvCell).join(",")}\r\n`);
    // Without the byte order mark, Excel takes the file for a local code page.
    const href = URL.createObjectURL(new Blob(["\ufeff", lines.join("")], { type: "text/csv" }));
    html("a", { href, download: `${name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  };
  const label = `Export ${name.replaceAll("-", " ")} as CSV`;
  return html(
    "button",
    { type: "button", class: "export", "aria-label": label, click },
    "Export CSV",
  );
}

/**
 * The columns and values of `alignstream cases --format csv`, which are in report/case_list.py.
 * @param {Case[]} items
 */
export function casesCsv(items) {
  const names = [...new Set(items.flatMap((item) => [...attributesOf(item).keys()]))];
  names.sort(byCodePoints);
  const head = [
    ...["case_id", "status", "events", "cost", "fitness", "exact", "opened_at", "timestamp"],
    ...["idle_seconds", "deviations"],
  ];
  /** @type {[string, (item: Case) => Cell][]} */
  const more = [["cost_at_least", (item) => item.costAtLeast]];
  if (items.some((item) => item.process !== undefined)) more.push(["process", (i) => i.process]);
  if (items.some((item) => item.closedBy === "cancelled" || item.migrated)) {
    more.push(["closed_by", (i) => i.closedBy], ["migrated", (i) => Boolean(i.migrated)]);
  }
  if (REPORT.rules.length) {
    more.push(
      ["violations", (i) => i.violations?.map((v) => `${v.status} '${v.rule}'`).join("; ")],
      ["next_rule", (item) => item.waits?.[0][0]],
      ["next_due", (item) => isoTime(item.waits?.[0][1])],
    );
  }
  const last = more.map(([name]) => name);
  const rows = items.map((item) => [
    ...[item.id, item.closedBy ? "closed" : "open", item.events, item.cost],
    Number.isInteger(item.fitness) ? item.fitness?.toFixed(1) : item.fitness,
    ...[isExact(item), item.openedAt ?? isoTime(item.first)],
    ...[isoTime(item.last, item.lastMicros), idleOf(item)],
    deviationsText(item),
    ...names.map((name) => attributesOf(item).get(name)),
    ...more.map(([, value]) => value(item)),
  ]);
  const taken = new Set([...head, ...last, ...names]);
  const columns = names.map((name) => {
    let column = name;
    while ([...head, ...last].includes(name) && taken.has(column)) column = `attribute:${column}`;
    return column;
  });
  return [[...head, ...columns, ...last], ...rows];
}

/**
 * Python's order of texts. JavaScript's own differs for letters beyond U+FFFF.
 * @param {string} a
 * @param {string} b
 */
function byCodePoints(a, b) {
  let i = 0;
  while (i < a.length && a[i] === b[i]) i++;
  return (a.codePointAt(i) ?? -1) - (b.codePointAt(i) ?? -1);
}

/** @param {Case} item */
export function deviationsText(item) {
  /** @param {Deviation & { times: number }} deviation */
  const text = ({ kind, activity, times }) =>
    (kind === "silent" ? "a silent step" : `${kind} '${activity}'`) +
    (times > 1 ? ` ${times} times` : "");
  return distinctDeviations(item).map(text).join("; ");
}
