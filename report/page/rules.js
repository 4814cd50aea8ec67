// Rules: how often each is broken, what falls due next, and what was accepted.

import { caseLink } from "./cases.js";
import { isFiltered, listAddress, shown } from "./counts.js";
import { REPORT } from "./data.js";
import {
  card,
  countText,
  dateTimeText,
  durationText,
  html,
  kindTag,
  numberText,
  pagedTable,
  percentText,
  userText,
  violationTag,
} from "./elements.js";
import { exportButton, isoTime } from "./export.js";

/** @import { Case, Column, Violation } from "./types.js" */

const RULE_ROWS = 6;

export function rulesCard() {
  const { rules, totals } = shown();
  if (!rules.length) return null;
  /** @type {Column[]} */
  const columns = [
    ["Rule"],
    ["What it asks", "optional"],
    ["Violations"],
    ["Cases", "number"],
    ["Waiting", "number optional"],
  ];
  const table = pagedTable("rules", columns, rules, 12, ({ name, text, cases, ...rule }) => [
    html("a", { href: listAddress({ rule: name }) }, userText(name)),
    html("span", { class: "note" }, userText(text || "It is no longer among the job's rules.")),
    rule.statuses.map(([status, n]) => `${numberText(n)} ${status}`).join(", ") || "None",
    [numberText(cases), html("span", { class: "note" }, ` (${percentText(cases, totals.cases)})`)],
    numberText(rule.waiting),
  ]);
  const statuses = ["late", "missing", "broken"];
  const csv = () => [
    ["rule", "cases", ...statuses, "waiting"],
    ...rules.map((rule) => {
      const counts = statuses.map((status) => new Map(rule.statuses).get(status) ?? 0);
      return [rule.name, rule.cases, ...counts, rule.waiting];
    }),
  ];
  const link = html(
    "a",
    { href: listAddress({ status: "violating" }) },
    countText(totals.violating, "case"),
  );
  const verb = totals.violating === 1 ? "breaks" : "break";
  const lead = [link, ` ${verb} a rule. A case can do so and still follow the model.`];
  return card(["Rules", exportButton("rules", csv)], lead, table);
}

/** @param {Violation} violation */
const brokenAt = ({ due, secondAt }) => due ?? secondAt ?? 0;

/** @param {Violation} violation */
function whatHappened({ status, due = 0, first, second = "", secondAt = 0, value = "" }) {
  /** @param {string} text */
  const name = (text) => ["'", html("b", {}, userText(text)), "'"];
  if (status === "broken") return [name(first), " and ", name(second), " both have ", name(value)];
  if (status === "missing") return ["After ", name(first), `, it was due by ${dateTimeText(due)}`];
  return [name(second), ` came ${durationText(secondAt - due)} after ${dateTimeText(due)}`];
}

export function violationCards() {
  const [{ rules }, { live }] = [shown(), REPORT];
  if (!rules.length) return null;
  const waiting = live || rules.some((rule) => rule.waiting);
  return waiting ? html("div", { class: "pair" }, dueCard(), latestCard()) : latestCard();
}

/** @param {unknown[]} listed @param {number} all */
function roomNote(listed, all) {
  const text =
    `This page, and its export, has room for ${numberText(listed.length)} of ${numberText(all)}. ` +
    "“alignstream cases” lists them all.";
  return listed.length < all && html("p", { class: "note" }, text);
}

function dueCard() {
  const waits = shown()
    .cases.flatMap((item) => (item.waits ?? []).map(([rule, due]) => ({ item, rule, due })))
    .sort((a, b) => a.due - b.due);
  if (!waits.length) return card("Falls due next", "No open case has a deadline to meet.");
  /** @type {Column[]} */
  const columns = [["Case"], ["Rule"], ["Due", "number"]];
  const table = pagedTable("due", columns, waits, RULE_ROWS, ({ item, rule, due }) => [
    caseLink(item),
    userText(rule),
    dateTimeText(due),
  ]);
  const csv = () => [
    ["case_id", "rule", "due"],
    ...waits.map(({ item, rule, due }) => [item.id, rule, isoTime(due)]),
  ];
  const lead = "The deadlines that open cases have yet to meet, soonest first.";
  const all = shown().rules.reduce((sum, rule) => sum + rule.waiting, 0);
  return card(["Falls due next", exportButton("due", csv)], lead, table, roomNote(waits, all));
}

function latestCard() {
  const found = shown()
    .cases.flatMap((item) => (item.violations ?? []).map((violation) => ({ item, violation })))
    .sort((a, b) => brokenAt(b.violation) - brokenAt(a.violation));
  if (!found.length) return card("Latest violations", "No case breaks a rule.");
  /** @type {Column[]} */
  const columns = [["Case"], ["Violation"], ["When", "number optional"]];
  const table = pagedTable("violations", columns, found, RULE_ROWS, ({ item, violation }) => [
    caseLink(item),
    violationTag(violation),
    brokenAt(violation) ? dateTimeText(brokenAt(violation)) : "–",
  ]);
  const csv = () => [
    ["case_id", "rule", "status", "due", "first_activity", "second_activity", "value"],
    ...found.map(({ item, violation: { rule, status, due, first, second, value } }) => {
      return [item.id, rule, status, isoTime(due), first, second, value];
    }),
  ];
  const lead = "A deadline counts from the moment at which it passed.";
  const all = shown()
    .rules.flatMap((rule) => rule.statuses)
    .reduce((sum, [, n]) => sum + n, 0);
  const title = /** @type {[string, HTMLElement]} */ ([
    "Latest violations",
    exportButton("violations", csv),
  ]);
  return card(title, lead, table, roomNote(found, all));
}

export function acceptedCard() {
  const { accepted } = REPORT;
  if (!accepted.length) return null;
  /** @type {Column[]} */
  const columns = [["Deviation"], ["Cases", "number"], ["Times", "number"]];
  const table = pagedTable("accepted", columns, accepted, 8, ({ kind, activity, cases, times }) => [
    html("span", { class: "tags" }, kindTag(kind), userText(activity)),
    numberText(cases),
    numberText(times),
  ]);
  const lead = "The rules make these free, so they count nowhere else on this page.";
  return card(`Accepted deviations${isFiltered() ? ", among all cases" : ""}`, lead, table);
}

/** @param {Case} item */
export function caseRulesCard({ violations = [], waits = [] }) {
  if (!violations.length && !waits.length) return null;
  const broken = violations.map((violation) =>
    html("li", {}, violationTag(violation), html("span", {}, whatHappened(violation), ".")),
  );
  const running = waits.map(([rule, due]) => {
    const tag = html("span", { class: "tag" }, userText(rule));
    return html("li", {}, tag, html("span", {}, `Falls due on ${dateTimeText(due)}.`));
  });
  return card("Rules", null, html("ol", { class: "findings rules" }, broken, running));
}
