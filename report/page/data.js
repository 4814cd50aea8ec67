// The report's content, and how to read the cases that report/listing.py has packed.

/** @import { Case, Deviation, Finding, Kind, Model, Report } from "./types.js" */

/**
 * The value, where the caller knows that there is one. If there is none, the fault shows here.
 * @template T
 * @param {T | null | undefined} value
 */
export function defined(value) {
  if (value === null || value === undefined) throw new Error("a value is missing");
  return value;
}

/** @type {Report} */
export const REPORT = JSON.parse(defined(document.getElementById("content")).textContent);

/**
 * An id that returned after its retention time names several cases.
 * @type {Map<string, Case[]>}
 */
export const CASES_BY_ID = new Map();

export function indexCases() {
  CASES_BY_ID.clear();
  for (const item of REPORT.cases) {
    if (!CASES_BY_ID.has(item.id)) CASES_BY_ID.set(item.id, []);
    CASES_BY_ID.get(item.id)?.push(item);
  }
}
indexCases();

/**
 * Remembers what `work` gives for an object. A case that changes is a new object.
 * @template {object} K, V
 * @param {(item: K) => V} work
 * @returns {(item: K) => V}
 */
export function memoized(work) {
  const known = new WeakMap();
  return (item) => known.get(item) ?? known.set(item, work(item)).get(item);
}

/** @type {(item: Case) => Finding[]} */
export const findingsOf = memoized(({ findings: packed = [] }) => {
  const findings = [];
  for (let i = 0; i < packed.length; i += 5) {
    const [move, sentence, event, times, other] = packed.slice(i, i + 5);
    const [kind, activity, cost, transition] =
      /** @type {[Kind, string, number, string | null]} */ (REPORT.moves[move]);
    const template = REPORT.sentences[sentence];
    findings.push({ kind, activity, cost, event, times, other, template, transition });
  }
  return findings;
});

/** @param {Case} item */
export const isExact = (item) => item.costAtLeast === undefined;

/**
 * What a case costs for certain, as in schemas/records.py. It deviates only if that is above 0.
 * @param {Case} item
 */
export const provedCost = (item) => item.costAtLeast ?? item.cost;

/**
 * Whether its alignment may cost too much, and so may blame the wrong moves.
 * @param {Case} item
 */
export const isUnproved = (item) => provedCost(item) < item.cost;

/** @param {string} kind */
export const isEvent = (kind) => kind === "sync" || kind === "unexpected";

/** @type {(item: Case) => string[]} */
export const traceOf = memoized((item) =>
  item.moves.flatMap((move) => (isEvent(REPORT.moves[move][0]) ? [REPORT.moves[move][1]] : [])),
);

/** @type {(item: Case) => string} */
export const variantOf = memoized((item) => JSON.stringify(traceOf(item)));

/**
 * Each attribute's last value.
 * @type {(item: Case) => Map<string, string>}
 */
export const attributesOf = memoized((item) => new Map(item.values?.map((v) => REPORT.values[v])));

/**
 * For each attribute that has several values in the case, its value at each event.
 * @type {(item: Case) => Map<string, (string | undefined)[]>}
 */
export const changingValuesOf = memoized((item) => {
  /** @param {number[]} values @returns {[string, (string | undefined)[]]} */
  const unpack = (values) => [
    REPORT.values[defined(values.find((value) => value >= 0))][0],
    values.map((value) => REPORT.values[value]?.[1]),
  ];
  return new Map(item.changing?.map(unpack));
});

/**
 * An attribute's value at each event, or its one value.
 * @param {Case} item
 * @param {string} name
 */
export const valuesOf = (item, name) =>
  changingValuesOf(item).get(name) ?? [attributesOf(item).get(name)];

export const attributeNames = () => [...new Set(REPORT.values.map(([name]) => name))].sort();

/** @param {Case} item */
export const durationOf = (item) =>
  item.first === undefined ? undefined : defined(item.last) - item.first;

/** @param {number[]} sorted */
export function median(sorted) {
  const middle = (sorted.length - 1) / 2;
  return sorted.length ? (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2 : undefined;
}

/**
 * The whole seconds for which an open case had been idle at the run's latest event.
 * @param {Case} item
 */
export function idleOf(item) {
  if (item.closedBy || item.last === undefined || REPORT.latest === null) return undefined;
  const isShortOfASecond = REPORT.latestMicros < (item.lastMicros ?? 0);
  return Math.max(0, REPORT.latest - item.last - Number(isShortOfASecond));
}

/** @param {Case} item */
export function distinctDeviations(item) {
  /** @type {Map<string, Deviation & { times: number }>} */
  const distinct = new Map();
  for (const { kind, activity, times } of findingsOf(item)) {
    const key = `${kind} ${activity}`;
    distinct.set(key, { kind, activity, times: times + (distinct.get(key)?.times ?? 0) });
  }
  return [...distinct.values()];
}

/**
 * What stands for a transition in the drawing. In BPMN, several may share one element.
 * @param {Model} model
 * @param {string} id
 */
export const elementOf = (model, id) => (model.isBpmn ? id.split("#")[0] : id);

/**
 * The label of each element. Silent steps have null.
 * @type {(model: Model) => Map<string, string | null>}
 */
export const stepsOf = memoized((model) => {
  const steps = new Map();
  for (const { id, label } of model.net?.transitions ?? []) {
    steps.set(elementOf(model, id), label ?? steps.get(elementOf(model, id)) ?? null);
  }
  return steps;
});
