// The table of the processes, with which the report of a job with several models opens.

import { listAddress, shown } from "./counts.js";
import { REPORT } from "./data.js";
import {
  card,
  deviationTag,
  fitnessText,
  html,
  numberText,
  pagedTable,
  percentText,
  userText,
} from "./elements.js";
import { exportButton } from "./export.js";

/** @import { Column, Process } from "./types.js" */

/** @param {Process} process */
const deviatingIn = ({ cases, conforming, undecided }) => cases - conforming - undecided;

export function processesCard() {
  const { processes } = shown();
  if (!processes.length) return null;
  /** @type {Column[]} */
  const columns = [
    ["Process"],
    ["Cases", "number"],
    ["Open", "number optional"],
    ["Deviating", "number"],
    ["Follow the model", "number"],
    ["Fitness", "number optional"],
    ["Commonest deviation", "optional"],
  ];
  const table = pagedTable("processes", columns, processes, 12, (process) => {
    const { name, cases, conforming, undecided, fitness, commonest } = process;
    return [
      html("a", { href: listAddress({ process: name }) }, userText(name)),
      numberText(cases),
      numberText(process.open),
      numberText(deviatingIn(process)),
      cases > undecided ? percentText(conforming, cases - undecided) : "–",
      fitness === null ? "–" : fitnessText(fitness),
      commonest
        ? deviationTag({ ...commonest, times: 1 })
        : html("span", { class: "note" }, "None"),
    ];
  });
  const csv = () => [
    ["process", "cases", "open", "deviating", "undecided", "fitness"],
    ...processes.map((p) => [p.name, p.cases, p.open, deviatingIn(p), p.undecided, p.fitness]),
  ];
  const lead = "Choose one to see its cases. The rest of this page counts all of them together.";
  return card(["Processes", exportButton("processes", csv)], lead, table);
}

/**
 * The processes that a model is for, and which of their models it is.
 * @param {number} model
 */
export function modelTitle(model) {
  const own = REPORT.processes.filter(({ models }) => models.includes(model));
  if (!own.length) return undefined;
  const [{ models }] = own;
  const which = models.length < 2 ? "" : models[0] === model ? ", latest" : ", earlier";
  return own.map(({ name }) => name).join(", ") + which;
}
