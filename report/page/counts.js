// The overview's figures. Without filters they are the report's own, which count every case. With
// filters they are counted here, as report/counts.py does, over the listed cases that pass.

import {
  distinctDeviations,
  durationOf,
  elementOf,
  findingsOf,
  isExact,
  isUnproved,
  median,
  provedCost,
  REPORT,
  variantOf,
} from "./data.js";
import { addressWithFilters, filtersOf, matchingCases } from "./filters.js";

/** @import { Case, Counts, Heat, Kind, Model, Shares, Totals, Trend } from "./types.js" */

const queryNow = () => new URLSearchParams(location.hash.slice(1));
export const isFiltered = () => filtersOf(queryNow()).length > 0;

/** @type {{ state: string, counts: Counts } | undefined} */
let known;

/** @returns {Counts} */
export function shown() {
  if (!isFiltered()) return REPORT;
  const state = `${REPORT.live?.epoch} ${REPORT.live?.version} ${location.hash}`;
  if (known?.state !== state) known = { state, counts: countsOf(matchingCases(queryNow())) };
  return known.counts;
}

/**
 * The address of a list, under the overview's filters and these.
 * @param {Record<string, string>} filter
 */
export const listAddress = (filter, view = "cases") => addressWithFilters(queryNow(), view, filter);

/** @template T @param {T[]} items @param {(item: T) => number} value */
const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
/** @template T @param {T[]} items @param {(item: T) => unknown} test */
const count = (items, test) => sum(items, (item) => (test(item) ? 1 : 0));
/** @param {string} a @param {string} b */
const byText = (a, b) => Number(a > b) - Number(a < b);

/**
 * An item is in the group of each of its keys, once.
 * @template T, K
 * @param {T[]} items
 * @param {(item: T) => K[]} keys
 */
function groups(items, keys) {
  /** @type {Map<K, T[]>} */
  const found = new Map();
  for (const item of items) {
    for (const key of new Set(keys(item))) found.get(key)?.push(item) ?? found.set(key, [item]);
  }
  return found;
}

/** @param {Case[]} cases @returns {Counts} */
function countsOf(cases) {
  const deviations = deviationsOf(cases);
  const byProcess = groups(cases, (item) => [item.process]);
  const processes = REPORT.processes.flatMap(({ name, models }) => {
    const own = byProcess.get(name) ?? [];
    const [commonest = null] = deviationsOf(own).sort((a, b) => b.cases - a.cases || byName(a, b));
    const open = count(own, (item) => !item.closedBy);
    return own.length ? [{ ...sharesOf(own), name, models, open, commonest }] : [];
  });
  const rules = REPORT.rules.map(({ name, text }) => {
    const own = cases.map((item) => item.violations?.filter(({ rule }) => rule === name) ?? []);
    /** @type {[string, number][]} */
    const statuses = [...groups(own.flat(), ({ status }) => [status])].map(([s, all]) => [
      s,
      all.length,
    ]);
    const waiting = sum(cases, (item) => count(item.waits ?? [], ([rule]) => rule === name));
    return {
      name,
      text,
      cases: count(own, (all) => all.length),
      statuses: statuses.sort(),
      waiting,
    };
  });
  const heat = REPORT.models.map((model, n) => {
    const own = cases.filter((item) => (item.model ?? 0) === n);
    return heatOf(model, own);
  });
  const totals = { ...totalsOf(cases), kinds: deviations.length };
  return { cases, totals, deviations, processes, rules, heat, trend: trendOf(cases) };
}

/** @param {Case[]} cases @returns {Shares} */
function sharesOf(cases) {
  const fitted = cases.filter((item) => item.closedBy && !item.undecided);
  return {
    cases: cases.length,
    conforming: count(cases, (item) => !item.cost),
    undecided: count(cases, (item) => item.undecided),
    fitness: fitted.length ? sum(fitted, (item) => item.fitness ?? 0) / fitted.length : null,
  };
}

/** @param {Case[]} cases @returns {Omit<Totals, "kinds">} */
function totalsOf(cases) {
  const closed = cases.filter((item) => item.closedBy);
  const times = cases.flatMap(({ first, last }) => [first ?? [], last ?? []].flat());
  times.sort((a, b) => a - b);
  return {
    ...sharesOf(cases),
    closed: closed.length,
    closedConforming: count(closed, (item) => !item.cost),
    closedUndecided: count(closed, (item) => item.undecided),
    stopsEarly: count(cases, (item) => item.stopsEarly),
    fitIfReordered: count(cases, (item) => item.fitsIfReordered),
    stopEarlyIfReordered: count(cases, (item) => item.stopsEarlyIfReordered),
    largeTies: count(cases, (item) => item.largeTie),
    variants: new Set(cases.map(variantOf)).size,
    events: sum(cases, (item) => item.events),
    cost: sum(cases.filter(provedCost), (item) => item.cost),
    provedCost: sum(cases, provedCost),
    inexact: count(cases, (item) => !isExact(item) && !item.migrated),
    cancelled: count(cases, (item) => item.closedBy === "cancelled"),
    violating: count(cases, (item) => item.violations),
    migrated: count(cases, (item) => item.migrated),
    migratedUndecided: count(cases, (item) => item.migrated && item.undecided),
    partial: count(cases, (item) => item.partial),
    first: times[0] ?? null,
    last: times.at(-1) ?? null,
    deviations: sum(cases.flatMap(findingsOf), (finding) => finding.times),
    rejected: REPORT.totals.rejected,
  };
}

/** @param {{ kind: string, activity: string }} a @param {typeof a} b */
const byName = (a, b) => byText(a.kind, b.kind) || byText(a.activity, b.activity);

/** @param {Case[]} cases */
function deviationsOf(cases) {
  /** @param {Case} item */
  const duration = (item) => durationOf(item) ?? 0;
  const timed = cases.filter((item) => item.closedBy && !isUnproved(item) && "first" in item);
  timed.sort((a, b) => duration(a) - duration(b));
  const found = cases.flatMap((item) => distinctDeviations(item).map((d) => ({ item, ...d })));
  const rows = [...groups(found, (d) => [`${d.kind}\n${d.activity}`]).values()].map((own) => {
    const having = new Set(own.map(({ item }) => item));
    const [{ kind, activity }] = own;
    return {
      kind,
      activity,
      cases: own.length,
      times: sum(own, ({ times }) => times),
      duration: median(timed.filter((item) => having.has(item)).map(duration)) ?? null,
      otherDuration: median(timed.filter((item) => !having.has(item)).map(duration)) ?? null,
    };
  });
  return rows.sort((a, b) => b.cases - a.cases || b.times - a.times || byName(a, b));
}

/** @param {Model} model @param {Case[]} cases @returns {Heat} */
function heatOf(model, cases) {
  const labelled = groups(model.net?.transitions ?? [], ({ label }) => [label]);
  const marks = cases.flatMap((item) =>
    findingsOf(item).map(({ kind, activity, transition }) => {
      const ids = transition ? [transition] : (labelled.get(activity) ?? []).map(({ id }) => id);
      return { item, kind, activity, ids: ids.map((id) => elementOf(model, id)) };
    }),
  );
  /** @param {typeof marks} own */
  const casesIn = (own) => new Set(own.map(({ item }) => item)).size;
  /** @param {typeof marks} own @returns {[Kind, number][]} */
  const kindsIn = (own) =>
    [...groups(own, ({ kind }) => [kind])].map(([k, all]) => [k, casesIn(all)]);
  /** @param {[string, number]} a @param {typeof a} b */
  const commonest = (a, b) => b[1] - a[1] || byText(a[0], b[0]);
  const steps = [...groups(marks, ({ ids }) => ids)].map(([id, own]) => {
    return { id, cases: casesIn(own), kinds: kindsIn(own).sort(commonest) };
  });
  const outside = groups(marks, ({ ids, activity }) => (ids.length ? [] : [activity]));
  /** @type {[string, number][]} */
  const foreign = [...outside].map(([activity, own]) => [
    activity,
    sum(kindsIn(own), ([, n]) => n),
  ]);
  steps.sort((a, b) => byText(a.id, b.id));
  return { cases: cases.length, steps, foreign: foreign.sort(commonest) };
}

/**
 * In the periods of all cases, so that a filter does not move the axis.
 * @param {Case[]} cases
 * @returns {Trend | null}
 */
function trendOf(cases) {
  if (!REPORT.trend) return null;
  const { span, periods: all } = REPORT.trend;
  const byStart = groups(cases, ({ last = Number.NaN }) => {
    return span[0] <= last && last <= span[1]
      ? [all.findLast(({ start }) => start <= last)?.start]
      : [];
  });
  const periods = all.map(({ start }) => ({ start, ...sharesOf(byStart.get(start) ?? []) }));
  return { ...REPORT.trend, periods, leftOut: cases.length - sum(periods, (p) => p.cases) };
}
