// The filters of the lists of cases and variants. They are all in the address, and they combine.

import {
  attributeNames,
  attributesOf,
  defined,
  findingsOf,
  isExact,
  memoized,
  provedCost,
  REPORT,
  traceOf,
  valuesOf,
  variantOf,
} from "./data.js";
import { address, dropdown, html, isKind, KINDS, refill, region, userText } from "./elements.js";
import { main, refreshView, replaceAddress } from "./router.js";

/** @import { Case, Child, Finding } from "./types.js" */

/**
 * @typedef {(item: Case) => unknown} CaseTest
 * @typedef {Map<string, [words: string, unknown]>} Options
 */

/** @type {Map<string, [string, CaseTest]>} */
const STATUSES = new Map([
  ["", ["All cases", (_item) => true]],
  ["deviating", ["With deviations", (item) => provedCost(item) > 0]],
  ["conforming", ["Without deviations", (item) => item.cost === 0]],
  ["violating", ["Break a rule", (item) => item.violations]],
  ["due", ["Have a deadline to meet", (item) => item.waits]],
  ["undecided", ["Undecided", (item) => item.undecided]],
  ["early", ["Only stop early", (item) => item.stopsEarly]],
  ["ties", ["Rest on equal times", (item) => item.fitsIfReordered || item.stopsEarlyIfReordered]],
  ["inexact", ["Not exact", (item) => !isExact(item)]],
  ["migrated", ["Migrated", (item) => item.migrated]],
]);
/** @type {Map<string, [string, CaseTest]>} */
const STATES = new Map([
  ["", ["Open or closed", (_item) => true]],
  ["open", ["Still open", (item) => !item.closedBy]],
  ["closed", ["Closed", (item) => item.closedBy]],
  ["cancelled", ["Cancelled", (item) => item.closedBy === "cancelled"]],
]);

const NUMBER_PATTERN = /^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$/;
/** @param {string | undefined} text */
const asNumber = (text) => (NUMBER_PATTERN.test(text ?? "") ? Number(text) : NaN);
/** @param {Case} item @param {string} name */
const lastNumber = (item, name) => asNumber(attributesOf(item).get(name));

/** @param {Case} item @param {string} name @param {number | undefined} event */
function valueAt(item, name, event) {
  const values = valuesOf(item, name);
  return event ? values[values.length > 1 ? event - 1 : 0] : undefined;
}

/**
 * Each has its words, and whether a case passes. The last two are about one event.
 * @type {Map<string, [string, (item: Case, name: string, value: string, event?: number) => boolean]>}
 */
const CONDITION_TESTS = new Map([
  ["is", ["is", (item, name, value) => valuesOf(item, name).includes(value)]],
  ["not", ["is not", (item, name, value) => !valuesOf(item, name).includes(value)]],
  [">=", ["is at least", (item, name, value) => lastNumber(item, name) >= asNumber(value)]],
  ["<", ["is below", (item, name, value) => lastNumber(item, name) < asNumber(value)]],
  [
    "by",
    ["is, at the deviation,", (item, name, value, event) => valueAt(item, name, event) === value],
  ],
  ["on", ["is", (item, name, value, event) => valueAt(item, name, event) === value]],
]);

/** @param {string} name @param {string} test @param {string} value @param {string} [on] */
export const conditionText = (name, test, value, on) =>
  JSON.stringify([name, test, value, ...(on ? [on] : [])]);

/** @param {URLSearchParams} query */
export function conditionsOf(query) {
  return query.getAll("where").flatMap((text) => {
    try {
      const [name, test, value, on] = JSON.parse(text).map(String);
      return CONDITION_TESTS.has(test) ? [{ text, name, test, value, on }] : [];
    } catch {
      return [];
    }
  });
}

/**
 * A short name for a sequence of activities, which stays the same from one report to the next.
 * @type {(item: Case) => string}
 */
export const variantName = memoized((item) => {
  let [a, b] = [0x811c9dc5, 0x9e3779b9];
  const text = variantOf(item);
  for (let i = 0; i < text.length; i++) {
    a = Math.imul(a ^ text.charCodeAt(i), 0x01000193);
    b = Math.imul((b << 13) ^ (b >>> 19) ^ text.charCodeAt(i), 0x85ebca6b);
  }
  return `${(a >>> 0).toString(36)}-${(b >>> 0).toString(36)}`;
});

/**
 * What the option stands for that the address names. One that is unknown gives the default.
 * @template T
 * @param {Map<string, [string, T]>} options
 * @param {string | null} name
 */
export const chosen = (options, name) => defined(options.get(name ?? "") ?? options.get(""))[1];

/**
 * The cases that pass every filter. Under a search, those whose id fits best come first.
 * @param {URLSearchParams} query
 * @param {(a: Case, b: Case) => number} order
 */
export function matchingCases(query, order = () => 0) {
  const tests = [chosen(STATUSES, query.get("status")), chosen(STATES, query.get("state"))];
  const [kind, activity] = [query.get("kind"), query.get("activity")];
  /** @param {Finding} f */
  const fits = (f) => (!kind || f.kind === kind) && (activity === null || f.activity === activity);
  /** @param {Case} item */
  const finding = (item) => findingsOf(item).find(fits);
  if (kind || activity !== null) tests.push(finding);
  for (const { name, test, value, on } of conditionsOf(query)) {
    /** @param {Case} item */
    const event = (item) =>
      test === "by" ? finding(item)?.event : on ? traceOf(item).indexOf(on) + 1 : undefined;
    tests.push((item) => defined(CONDITION_TESTS.get(test))[1](item, name, value, event(item)));
  }
  if (query.has("process")) tests.push((item) => item.process === query.get("process"));
  const rule = query.get("rule");
  if (rule) tests.push((item) => item.violations?.some((violation) => violation.rule === rule));
  if (query.has("model")) tests.push((item) => `${item.model ?? 0}` === query.get("model"));
  if (query.has("variant")) tests.push((item) => variantName(item) === query.get("variant"));
  const found = REPORT.cases.filter((item) => tests.every((test) => test(item))).sort(order);
  const text = (query.get("q") ?? "").trim().toLowerCase();
  if (!text) return found;
  /** @param {string} name */
  const holds = (name) => name.toLowerCase().includes(text);
  return [
    ...new Set([
      ...found.filter((item) => item.id.toLowerCase() === text),
      ...found.filter((item) => holds(item.id)),
      ...found.filter((item) => findingsOf(item).some((f) => holds(f.activity))),
    ]),
  ];
}

/**
 * Changes `query` and the address as the reader chooses. The view's regions follow.
 * @param {URLSearchParams} query
 * @param {[label: string, name: string, options: Options][]} more
 */
export function filterBar(query, ...more) {
  const changed = () => {
    replaceAddress(address(query));
    refreshView();
  };
  /** @param {string} name @returns {(value: string) => void} */
  const set = (name) => (value) => {
    if (value) query.set(name, value);
    else query.delete(name);
    changed();
  };
  /** @param {string} label @param {string} name @param {[string, string][]} options */
  const select = (label, name, options) => dropdown(label, options, query.get(name), set(name));
  /** @param {Options} options @returns {[string, string][]} */
  const wordsOf = (options) =>
    [...options]
      .filter(([value]) => REPORT.rules.length || !["violating", "due"].includes(value))
      .map(([value, [text]]) => [value, text]);
  // What the address asks for stays among the options, even if no case has it.
  /** @param {"kind" | "activity"} part */
  const offered = (part) => {
    const all = [...REPORT.deviations.map((deviation) => deviation[part]), query.get(part)];
    return [...new Set(all.flatMap((value) => value || []))].sort();
  };
  /**
   * @param {string} label
   * @param {"kind" | "activity"} part
   * @param {(value: string) => string} words
   */
  const deviationSelect = (label, part, words) =>
    region(
      () => offered(part),
      () =>
        select(
          label,
          part,
          ["", ...offered(part)].map((x) => [x, x ? words(x) : "Any"]),
        ),
    );
  /** @returns {[string, string][]} */
  const processes = () => {
    const names = [...REPORT.processes.map(({ name }) => name), query.get("process") ?? ""];
    return [...new Set(["", ...names.sort()])].map((name) => [name, name || "Any"]);
  };
  /** @returns {[string, string][]} */
  const rules = () => {
    const names = ["", ...REPORT.rules.map(({ name }) => name), query.get("rule") ?? ""];
    return [...new Set(names)].map((name) => [name, name || "Any"]);
  };
  const search = html("input", {
    type: "search",
    value: query.get("q"),
    placeholder: "Case id or deviating activity",
    autocomplete: "off",
    spellcheck: "false",
    input: (event) => set("q")(event.target.value),
    keydown: (event) => {
      if (event.key === "Enter" && !event.isComposing)
        main.querySelector("tbody")?.querySelector("a")?.click();
    },
  });
  return html(
    "div",
    { role: "search" },
    html(
      "div",
      { class: "filters" },
      html("label", { class: "field wide" }, "Search", search),
      region(processes, () => processes().length > 1 && select("Process", "process", processes())),
      select("Show", "status", wordsOf(STATUSES)),
      select("State", "state", wordsOf(STATES)),
      deviationSelect("Deviation", "kind", (kind) => (isKind(kind) ? KINDS[kind].word : kind)),
      deviationSelect("At activity", "activity", (activity) => activity),
      region(rules, () => rules().length > 1 && select("Breaks the rule", "rule", rules())),
      more.map(([label, name, options]) => select(label, name, wordsOf(options))),
    ),
    region(attributeNames, () => conditionForm(query, changed)),
    region(
      () => `${query}`,
      () => activeFilters(query, changed),
    ),
  );
}

/** @param {URLSearchParams} query @param {() => void} changed */
function conditionForm(query, changed) {
  const names = attributeNames();
  if (!names.length) return null;
  let [name, test] = [names[0], "is"];
  const suggestions = html("datalist", { id: "values" });
  const suggest = () => {
    const values = REPORT.values.filter(([of]) => of === name).slice(0, 500);
    refill(
      suggestions,
      values
        .map(([, value]) => value)
        .sort()
        .map((value) => html("option", { value })),
    );
  };
  const add = () => {
    const value = input.value.trim();
    const isBad = !value || (!["is", "not"].includes(test) && Number.isNaN(asNumber(value)));
    input.setCustomValidity(isBad ? `Give a ${value ? "number, such as 2.5" : "value"}.` : "");
    if (!input.reportValidity()) return;
    query.append("where", conditionText(name, test, value));
    input.value = "";
    changed();
  };
  /** @type {HTMLInputElement} */
  const input = html("input", {
    list: "values",
    focus: suggest,
    input: () => input.setCustomValidity(""),
    keydown: (event) => event.key === "Enter" && !event.isComposing && add(),
  });
  /** @type {[string, string][]} */
  const tests = [...CONDITION_TESTS].slice(0, 4).map(([value, [words]]) => [value, words]);
  return html(
    "div",
    { class: "filters" },
    dropdown(
      "Attribute",
      names.map((n) => [n, n]),
      name,
      (value) => (name = value),
    ),
    dropdown("Test", tests, test, (value) => (test = value)),
    html("label", { class: "field" }, "Value", input),
    suggestions,
    html("button", { type: "button", click: add }, "Add filter"),
  );
}

/**
 * The filters that have no field of their own, each as a button that removes it.
 * @param {URLSearchParams} query
 * @param {() => void} changed
 */
function activeFilters(query, changed) {
  /** @type {[name: string, value: string, words: Child][]} */
  const active = conditionsOf(query).map(({ text, name, test, value, on }) => {
    return [
      "where",
      text,
      [
        userText(name),
        ` ${defined(CONDITION_TESTS.get(test))[0]} `,
        userText(value),
        on && [" on ", userText(on)],
      ],
    ];
  });
  if (query.has("variant")) active.push(["variant", defined(query.get("variant")), "One variant"]);
  if (query.has("model")) active.push(["model", defined(query.get("model")), "One model"]);
  const buttons = active.map(([name, value, words]) => {
    const click = () => {
      query.delete(name, value);
      changed();
    };
    return html("button", { type: "button", title: "Remove this filter", click }, words, " ×");
  });
  return buttons.length > 0 && html("div", { class: "active" }, buttons);
}

const FILTERS = "q process status state kind activity rule where model variant".split(" ");

/** @param {URLSearchParams} query */
export const filtersOf = (query) => [...query].filter(([name]) => FILTERS.includes(name));

/**
 * The address of another view, under the same filters and `more`. The overview has no name.
 * @param {URLSearchParams} query
 * @param {string} view
 * @param {Record<string, string>} more
 */
export function addressWithFilters(query, view, more = {}) {
  const kept = filtersOf(query).filter(([name]) => !(name in more));
  return address([...(view ? [[view, ""]] : []), ...kept, ...Object.entries(more)]);
}
