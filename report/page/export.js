// Any list as a CSV file, under the rules of formats/records/csv_file.py.

import { attributeNames, attributesOf, distinctDeviations, idleOf } from "./data.js";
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
export const isoTime = (seconds) =>
  seconds === undefined ? undefined : new Date(seconds * 1000).toISOString().replace(".000", "");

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

/** @param {Case[]} items */
export function casesCsv(items) {
  const names = attributeNames();
  const head = [
    ...["case_id", "status", "events", "cost", "fitness", "exact", "opened_at", "timestamp"],
    ...["idle_seconds", "deviations"],
  ];
  const rows = items.map((item) => [
    ...[item.id, item.closedBy ? "closed" : "open", item.events, item.cost, item.fitness],
    ...[!item.inexact, isoTime(item.first), isoTime(item.last), idleOf(item), deviationsText(item)],
    ...names.map((name) => attributesOf(item).get(name)),
  ]);
  const columns = names.map((name) => (head.includes(name) ? `attribute:${name}` : name));
  return [[...head, ...columns], ...rows];
}

/** @param {Case} item */
export function deviationsText(item) {
  /** @param {Deviation & { times: number }} deviation */
  const text = ({ kind, activity, times }) =>
    `${kind} '${activity}'${times > 1 ? ` ${times} times` : ""}`;
  return distinctDeviations(item).map(text).join("; ");
}
