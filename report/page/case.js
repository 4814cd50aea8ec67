// One case: what went wrong in words, what can come next, its path and alignment, and how its cost rose.

import { caseAddress, partialListNotice } from "./cases.js";
import { costChart } from "./charts.js";
import {
  attributesOf,
  CASES_BY_ID,
  changingValuesOf,
  defined,
  durationOf,
  findingsOf,
  idleOf,
  isEvent,
  isExact,
  isUnproved,
  memoized,
  provedCost,
  REPORT,
  valuesOf,
} from "./data.js";
import {
  address,
  card,
  caseFitnessText,
  cliOption,
  costText,
  dateTimeText,
  durationText,
  firstTags,
  html,
  KINDS,
  kindTag,
  notice,
  numberText,
  paged,
  region,
  tiesNotice,
  tile,
  userText,
} from "./elements.js";
import { exportButton, isoTime } from "./export.js";
import { conditionText } from "./filters.js";
import { modelView, pathMarks } from "./model.js";
import { outlookCard, outlookOf } from "./outlook.js";
import { caseRulesCard } from "./rules.js";

/** @import { Case, Child, Finding, NumberedMove } from "./types.js" */

const CLOSED_BY = new Map([
  ["end_activity", "Closed by its end activity"],
  ["timeout", "Closed after a time-out"],
  ["end_of_input", "Closed at the end of the input"],
  ["cancelled", "Cancelled"],
]);

/** @param {URLSearchParams} query */
export function caseView(query) {
  const id = query.get("case") ?? "";
  const find = () => CASES_BY_ID.get(id)?.[Number(query.get("n") ?? 1) - 1];
  /**
   * @template T
   * @param {(item: Case) => T} work
   */
  const ifFound = (work) => () => {
    const item = find();
    return item && work(item);
  };
  const name = userText(id);
  const heading = () => {
    const item = find();
    if (!item) return ["No case “", name, "” in this report"];
    return ["Case ", name, item.process !== undefined && [" of ", userText(item.process)]];
  };
  const missing = () => [
    html("p", { class: "lead" }, html("a", { href: "#cases" }, "Show all cases")),
    partialListNotice(),
  ];
  return [
    region(() => !find(), heading, html("h1", { tabindex: -1 })),
    region(
      ifFound((item) => [item, `${JSON.stringify(outlookOf(item))}`, idleOf(item)]),
      () => ifFound(caseFacts)() ?? missing(),
    ),
    region(
      ifFound((item) => item.model ?? 0),
      ifFound((item) => pathCard(() => find() ?? item)),
    ),
    region(find, ifFound(alignmentCard)),
  ];
}

/** @param {Case} item */
function caseFacts(item) {
  const namesakes = defined(CASES_BY_ID.get(item.id));
  const status = item.closedBy ? (CLOSED_BY.get(item.closedBy) ?? "Closed") : "Still open";
  const span =
    item.first !== undefined &&
    `${dateTimeText(item.first)} to ${dateTimeText(defined(item.last))}. `;
  const others = namesakes
    .filter((other) => other !== item)
    .map((other) => {
      const name =
        other.first === undefined ? "Another" : `The one from ${dateTimeText(other.first)}`;
      const process = other.process !== undefined && [" in ", userText(other.process)];
      return [" ", html("a", { href: caseAddress(other) }, name, process), "."];
    });
  const { standardCosts } = REPORT.models[item.model ?? 0];
  const pricing = standardCosts
    ? "1 for each missing or extra step"
    : "At the costs set for this run";
  const deviations = findingsOf(item).reduce((sum, finding) => sum + finding.times, 0);
  const idle = idleOf(item);
  const byClock =
    idle !== undefined && durationText(Math.max(idle, REPORT.written - defined(item.last)));
  return [
    html("p", { class: "lead" }, span, `${status}.`),
    html(
      "dl",
      { class: "tiles" },
      tile(
        "Events",
        numberText(item.events),
        span ? `Over ${durationText(durationOf(item))}` : "In the log",
      ),
      isUnproved(item)
        ? tile("Deviations", "–", item.undecided ? "None is proved" : "It is not known which")
        : tile("Deviations", numberText(deviations), "Steps missing, extra or out of order"),
      tile("Cost", costText(item), `${pricing}${item.closedBy ? "" : ", so far"}`),
      item.closedBy
        ? tile("Fitness", caseFitnessText(item), "From 0 to 1, where 1 is no deviation")
        : tile(
            "Idle",
            durationText(idle),
            byClock ? `At the latest event; ${byClock} by the clock` : "The log has no times",
          ),
    ),
    inexactNotice(item),
    item.partial && notice("Only partly written.", "Some of its records are not in the folder."),
    others.length > 0 && notice("Other cases have had this id.", others),
    item.stopsEarly &&
      notice(
        "It only stops early.",
        "If it was still running when the log ended, run again with ",
        cliOption("--keep-open"),
        ".",
      ),
    item.fitsIfReordered && tiesNotice("In another order, it would fit."),
    item.stopsEarlyIfReordered && tiesNotice("In another order, it would only stop early."),
    caseRulesCard(item),
    !item.closedBy && outlookCard(item),
    !item.undecided &&
      html("div", { class: "pair" }, !isUnproved(item) && findingsCard(item), costCard(item)),
    attributesCard(item),
  ];
}

/** @param {Case} item */
function inexactNotice(item) {
  if (isExact(item)) return null;
  if (item.migrated) {
    return notice(
      "Migrated.",
      "It was moved to another version of its process, and no one model covers all of it. Only " +
        "what came before the move can count as a deviation.",
    );
  }
  const [why, fix] = item.largeTie
    ? [
        `Too many events share the time of event ${numberText(item.largeTie)} to try every order`,
        "Give --order-column to order the events.",
      ]
    : ["The search ran out of budget", "Raise --max-states."];
  const advice = `The alignment below is only the best that was found. ${fix}`;
  if (item.undecided) {
    return notice("Undecided.", `${why}, and the case may follow the model. ${advice}`);
  }
  return notice(
    "Not exact.",
    isUnproved(item)
      ? `${why}. The case deviates, but it is not known how. ${advice}`
      : `${why}, but this cost is proved to be the least.`,
  );
}

/**
 * The case's moves, each with the number of events up to it and the kind of `finding` that it is
 * part of. An event has its time, and the `gap` since the event before it.
 * @type {(item: Case) => NumberedMove[]}
 */
export const numberedMoves = memoized((item) => {
  const [ofEvents, skips] = [new Map(), new Map()];
  for (const { kind, activity, event, times, other } of findingsOf(item)) {
    const isSkip = kind === "skipped" || kind === "silent";
    for (let i = 0; i < times && !isSkip; i++) ofEvents.set(event + i, kind);
    // Where the step is missing, by the number of events before that place.
    if (kind !== "too late" && kind !== "too early") continue;
    const key = `${kind === "too late" ? other - 1 : other} ${activity}`;
    skips.set(key, [...(skips.get(key) ?? []), ...Array(times).fill(kind)]);
  }
  let [events, time] = [0, item.gaps && item.first];
  return item.moves.map((index) => {
    const [kind, activity, cost, transition] = REPORT.moves[index];
    const move = { kind, activity, cost, transition, isEvent: isEvent(kind) };
    if (!move.isEvent) {
      const counts = cost > 0 && !isUnproved(item);
      const finding = counts ? (skips.get(`${events} ${activity}`)?.shift() ?? kind) : undefined;
      return { ...move, events, finding };
    }
    const gap = item.gaps?.[events - 1];
    events++;
    if (gap && time !== undefined) time += gap;
    return { ...move, events, time, gap, finding: ofEvents.get(events) };
  });
});

/** @param {Case} item */
function attributesCard(item) {
  const entries = [...attributesOf(item).keys()].map((name) => {
    const values = [...new Set(valuesOf(item, name))].filter((value) => value !== undefined);
    const links = values.map((value) => {
      const href = address({ cases: "", where: conditionText(name, "is", value) });
      return html("a", { class: "tag", href }, userText(value));
    });
    return [html("dt", {}, userText(name)), html("dd", {}, firstTags(links, 12))];
  });
  return entries.length > 0 && card("Attributes", null, html("dl", { class: "facts" }, entries));
}

/**
 * `item` gives the case as it is now.
 * @param {() => Case} item
 */
function pathCard(item) {
  const model = REPORT.models[item().model ?? 0];
  const marks = () => pathMarks(model, numberedMoves(item()), outlookOf(item())?.next ?? []);
  const dashed = item().closedBy ? "" : " A step with a dashed edge can come next.";
  const lead = `Each step has the numbers of its events.${dashed}`;
  return model.net && card("Its path through the model", lead, modelView(model, marks));
}

/**
 * A finding in the words of results/deviations.py.
 * @param {Finding} finding
 */
function sentence({ template, activity, event, times, cost, other }) {
  /** @type {Record<string, Child>} */
  const values = {
    "'{activity}'": ["'", html("b", {}, userText(activity)), "'"],
    "{event}": numberText(event),
    "{last}": numberText(event + times - 1),
    "{times}": numberText(times),
    "{other}": numberText(other),
  };
  const parts = template.split(/('\{activity\}'|\{\w+\})/);
  const filled = parts.map((part, i) => (i % 2 ? values[part] : part));
  return [filled, cost === 1 ? "." : ` (cost ${numberText(cost * times)}).`];
}

/** @param {Case} item */
function findingsCard(item) {
  if (!item.cost) {
    const until = item.closedBy === "cancelled" ? " until it was cancelled" : "";
    const said = `Nothing. The case follows the model${item.closedBy ? until : " so far"}.`;
    return card("What went wrong", said);
  }
  const list = html("ol", { class: "findings" });
  const more = paged(list, findingsOf(item), 6, (finding) =>
    html("li", {}, kindTag(finding.kind), html("span", {}, sentence(finding))),
  );
  const lead = isExact(item) && "The cheapest explanation. Others may cost the same.";
  return card("What went wrong", lead, list, more);
}

/** @param {Case} item */
function costCard(item) {
  if (!item.cost) return card("How the cost rose", "It stayed at 0.");
  const changes = [];
  for (let i = 0; i < item.costs.length; i += 2) changes.push(item.costs.slice(i, i + 2));
  if (item.closedBy && provedCost(item) !== (changes.at(-1)?.[1] ?? 0)) {
    changes.push([item.events + 1, provedCost(item)]);
  }
  const lead = `The cost as it was ${isExact(item) ? "known" : "proved"} after each event.`;
  return card("How the cost rose", lead, costChart(item, changes));
}

/** @param {Case} item */
function alignmentCard(item) {
  const moves = numberedMoves(item);
  const changing = [...changingValuesOf(item)];
  const { moved = [] } = item;
  const listed = new Map(moved.flatMap((event, i) => (i % 2 ? [] : [[event, moved[i + 1]]])));
  const list = html("ol", { class: "alignment" });
  const more = paged(
    list,
    moves,
    300,
    ({ kind, activity, cost, finding, events, isEvent, time, gap }) => {
      const name = () => (kind === "silent" ? "Silent step" : userText(activity));
      /** @param {string} text */
      const empty = (text) => html("span", { class: "gap" }, text);
      const free = isEvent
        ? "allowed at no cost"
        : kind === "assumed"
          ? "before the log began"
          : "left out at no cost";
      const isDue = !isEvent && finding && KINDS[finding].style === "moved";
      const words = isDue ? "due here" : finding === "silent" ? "skipped" : finding;
      const lacking = finding ? `${KINDS[finding].sign} ${words}` : cost ? "unmatched" : free;
      const place = listed.get(events);
      const when = isEvent && [
        html("b", {}, numberText(events), place !== undefined && ` (${numberText(place)})`),
        time !== undefined && ` ${dateTimeText(time)}`,
        gap !== undefined && html("span", { class: "after" }, `after ${durationText(gap)}`),
      ];
      const values = isEvent ? changing.filter(([, of]) => of[events - 1] !== undefined) : [];
      const shown = values
        .slice(0, 2)
        .map(([, of]) => html("small", {}, userText(defined(of[events - 1]))));
      const title = values.map(([name, of]) => `${name}: ${of[events - 1]}`).join("\n") || null;
      return html(
        "li",
        { class: finding ? KINDS[finding].style : kind === "sync" ? "sync" : "free" },
        html("span", { class: "when" }, when),
        isEvent ? html("span", { class: "log", title }, name(), shown) : empty(lacking),
        kind === "unexpected" ? empty(lacking) : html("span", { class: "model" }, name()),
      );
    },
  );
  const csv = () => [
    [
      "position",
      "log",
      "model",
      "cost",
      "deviation",
      "timestamp",
      "seconds_since_previous",
      ...changing.map(([name]) => name),
      ...(listed.size ? ["listed_position"] : []),
    ],
    ...moves.map(({ kind, activity, cost, finding, events, isEvent, time, gap }) => [
      ...(isEvent ? [events, activity] : [null, null]),
      ...[kind === "unexpected" ? null : activity, cost, finding || null, isoTime(time), gap],
      ...changing.map(([, of]) => (isEvent ? of[events - 1] : null)),
      ...(listed.size ? [isEvent ? (listed.get(events) ?? events) : null] : []),
    ]),
  ];
  const lead =
    "In each pair, the upper box is what the log recorded and the lower is the model's step." +
    (listed.size ? " If equal times let an event move, its place in the log is in brackets." : "");
  return card(["Alignment", exportButton("alignment", csv)], lead, list, more);
}
