// The first view: the totals, what is going on, the model, the deviations and the trend.

import { causesCard, hasFaults } from "./causes.js";
import { decided, trendChart, trendTable } from "./charts.js";
import { isFiltered, listAddress, shown } from "./counts.js";
import { REPORT } from "./data.js";
import {
  card,
  cliOption,
  costText,
  countText,
  dateText,
  dropdown,
  durationText,
  fitnessText,
  html,
  KINDS,
  kindTag,
  notice,
  numberText,
  paged,
  percentText,
  refill,
  region,
  tiesNotice,
  tile,
  userText,
} from "./elements.js";
import { exportButton, isoTime } from "./export.js";
import { filterBar } from "./filters.js";
import { deviationsOnModel } from "./model.js";
import { noDeviations, nowCards } from "./now.js";
import { OUTLOOKS } from "./outlook.js";
import { modelTitle, processesCard } from "./processes.js";
import { acceptedCard, rulesCard, violationCards } from "./rules.js";

/** @import { Child, DeviationRow, Totals, Trend } from "./types.js" */

/** @param {URLSearchParams} query */
export function overviewView(query) {
  const totals = () => shown().totals;
  const version = () => [REPORT.live?.version, `${query}`];
  const answers = () => [
    version(),
    shown().cases.filter((item) => OUTLOOKS.get(item) !== undefined).length,
  ];
  /** @param {() => Child} draw */
  const hasCases = (draw) => () => totals().cases > 0 && draw();
  return [
    region(totals, headline, html("h1", { tabindex: -1 })),
    region(totals, () => eventSpan(totals())),
    html(
      "details",
      { class: "card filtering", open: isFiltered() },
      html("summary", {}, "Filter the cases"),
      filterBar(query),
    ),
    region(version, () => isFiltered() && filteredNotice()),
    region(() => [shown().processes, `${query}`], processesCard),
    region(
      () => [totals(), `${query}`],
      () => [totals().cases > 0 && totalTiles(totals()), notices(totals())],
    ),
    region(() => [shown().rules, totals().violating, totals().cases, `${query}`], rulesCard),
    region(version, violationCards),
    region(answers, nowCards),
    REPORT.models.length > 0 && modelCard(),
    html(
      "div",
      { class: "pair" },
      region(() => [shown().deviations, totals().cases, `${query}`], hasCases(deviationsCard)),
      region(
        () => [shown().trend, totals().cases],
        hasCases(() => trendCard(shown().trend)),
      ),
    ),
    region(() => [REPORT.causes, !REPORT.values.length, hasFaults(), isFiltered()], causesCard),
    region(() => [REPORT.accepted, isFiltered()], acceptedCard),
    region(
      () => totals().rejected,
      () => totals().rejected > 0 && rejectedCard(),
    ),
  ];
}

const isSample = () => isFiltered() && REPORT.cases.length < REPORT.totals.cases;

function filteredNotice() {
  const all = html("a", { href: "#" }, "Show all");
  if (isSample()) {
    const [listed, total] = [REPORT.cases.length, REPORT.totals.cases].map(numberText);
    return notice(
      "These figures do not hold for all cases that pass the filters.",
      `This page has room for ${listed} of ${total} cases: the costliest and the latest, which are ` +
        "no fair sample. Make a report of fewer with ",
      cliOption("--since"),
      ", or count with “alignstream sql”. ",
      all,
    );
  }
  return notice("Only the cases that pass the filters are counted.", all);
}

function headline() {
  const { cases, conforming, closed, undecided } = shown().totals;
  if (!cases) return isFiltered() || REPORT.period ? "No case matches" : "No cases yet";
  const follow = `${conforming === 1 ? "follows" : "follow"} the model${closed < cases ? " so far" : ""}`;
  const rest = `, and ${numberText(undecided)} ${undecided === 1 ? "is" : "are"} undecided`;
  return `${numberText(conforming)} of ${countText(cases, isSample() ? "listed case" : "case")} ${follow}${undecided ? rest : ""}`;
}

/** @param {Totals} totals */
function eventSpan({ first, last }) {
  const period = REPORT.period && `Only cases whose last event is ${REPORT.period}.`;
  if (first === null || last === null) return period && html("p", { class: "lead" }, period);
  const days = [...new Set([first, last].map(dateText))];
  const span = `Events ${days[1] ? "from" : "on"} ${days.join(" to ")}`;
  return html("p", { class: "lead" }, span, period && `. ${period}`);
}

/** @param {Totals} totals */
function totalTiles(totals) {
  const open = totals.cases - totals.closed;
  const deviating = decided(totals) - totals.conforming;
  const closed = totals.closed - totals.closedUndecided;
  const ofClosed = `${percentText(totals.closedConforming, closed)} of the closed cases`;
  const share = decided(totals) ? percentText(totals.conforming, decided(totals)) : "–";
  return html(
    "dl",
    { class: "tiles" },
    tile("Follow the model", share, [
      html("a", { href: listAddress({ status: "deviating" }) }, countText(deviating, "case")),
      deviating === 1 ? " does not" : " do not",
      open > 0 && closed > 0 && `; ${ofClosed} do`,
    ]),
    totals.fitness === null
      ? tile(
          "Average fitness",
          "–",
          totals.closed ? "No closed case is decided" : "No case has closed yet",
        )
      : tile(
          "Average fitness",
          fitnessText(totals.fitness),
          "From 0 to 1, where 1 is no deviation",
        ),
    tile(
      "Deviations",
      numberText(totals.deviations),
      `At a total cost of ${costText({ cost: totals.cost, costAtLeast: totals.provedCost })}`,
    ),
    tile("Cases", numberText(totals.cases), [
      `With ${countText(totals.events, "event")}, in `,
      html("a", { href: listAddress({}, "variants") }, countText(totals.variants, "variant")),
    ]),
  );
}

/** @param {Totals} totals */
function notices(totals) {
  const open = totals.cases - totals.closed;
  /** @param {number} n */
  const are = (n) => `${countText(n, "case")} ${n === 1 ? "is" : "are"}`;
  /** @param {number} n */
  const were = (n) => `${countText(n, "case")} ${n === 1 ? "was" : "were"}`;
  /** @param {Record<string, string>} filter @param {string} text */
  const link = (filter, text) => html("a", { href: listAddress({ ...filter }) }, text);
  const rejected = `${countText(totals.rejected, "row")} ${totals.rejected === 1 ? "was" : "were"}`;
  const reordered = [
    totals.fitIfReordered && `${countText(totals.fitIfReordered, "deviating case")} would fit`,
    totals.stopEarlyIfReordered &&
      `${countText(totals.stopEarlyIfReordered, "case")} would only stop early`,
  ].filter(Boolean);
  const [why, fix] = !totals.largeTies
    ? ["The search ran out of budget", "Raise --max-states."]
    : totals.largeTies === totals.inexact
      ? ["Too many events share a time", "Give --order-column to order the events."]
      : [
          "The search ran out of budget or too many events share a time",
          "Each case says which, and what to do.",
        ];
  const undecided = totals.undecided - totals.migratedUndecided;
  return [
    open > 0 &&
      notice(
        link({ state: "open" }, `${are(open)} still open.`),
        "An open case is judged on its events so far, and has no fitness yet.",
      ),
    totals.stopsEarly > 0 &&
      notice(
        link(
          { status: "early" },
          `${countText(totals.stopsEarly, "case")} only ${totals.stopsEarly === 1 ? "stops" : "stop"} early.`,
        ),
        "Such a case follows the model until the log ends, and its remaining steps count as " +
          "skipped. If it was still running then, run again with ",
        cliOption("--keep-open"),
        ".",
      ),
    reordered.length > 0 &&
      tiesNotice(link({ status: "ties" }, `In another order, ${reordered.join(" and ")}.`)),
    totals.cancelled > 0 &&
      notice(
        link({ state: "cancelled" }, `${were(totals.cancelled)} cancelled.`),
        "The steps that such a case never came to do not count as skipped.",
      ),
    totals.migrated > 0 &&
      notice(
        link({ status: "migrated" }, `${were(totals.migrated)} migrated.`),
        "Such a case was moved to another version of its process, and no one model covers all of " +
          "it. It is undecided, unless it fits all the same or deviated before the move.",
      ),
    undecided > 0 &&
      notice(
        link({ status: "undecided" }, `${are(undecided)} undecided.`),
        `${why}, and such a case may follow the model. It counts neither as following nor as ` +
          `deviating, and is left out of the share and the average fitness. ${fix}`,
      ),
    totals.inexact > undecided &&
      notice(
        link({ status: "inexact" }, `${are(totals.inexact)} not exact.`),
        `${why} there. Where the true cost may be lower, the case's deviations are not counted, ` +
          `and its fitness is a lower bound. ${fix}`,
      ),
    totals.partial > 0 &&
      notice(
        `${are(totals.partial)} only partly written.`,
        "Some records are not in the folder",
        REPORT.live ? " yet." : ". If the job is running, make the report again.",
      ),
    totals.rejected > 0 &&
      notice(`${rejected} rejected.`, "The reasons are at the end of this page."),
    REPORT.models.length > 1 &&
      !REPORT.processes.length &&
      notice(
        `The cases were checked against ${REPORT.models.length} models.`,
        "Each case counts once, under the model that last checked it.",
      ),
    REPORT.models.some((model) => model.freeStart) &&
      notice("A missing beginning is no deviation.", "Cases may have begun before the log did."),
  ];
}

function modelCard() {
  const body = html("div");
  /** @param {string | number} index */
  const show = (index) => refill(body, deviationsOnModel(Number(index)));
  /** @type {[number, string][]} */
  const options = REPORT.models.map((model, i) => [
    i,
    `${modelTitle(i) ?? (i ? "Earlier" : "Latest")} (${model.name})`,
  ]);
  const [first = 0] = REPORT.processes[0]?.models ?? [];
  if (REPORT.processes.length) options.sort((a, b) => a[1].localeCompare(b[1]));
  show(first);
  return card(
    "Where cases leave the model",
    "Choose a coloured activity to see its cases.",
    options.length > 1 && dropdown("Model", options, first, show),
    body,
  );
}

/** @param {Pick<DeviationRow, "duration" | "otherDuration">} row */
function effect({ duration, otherDuration }) {
  if (duration === null || otherDuration === null || isSample()) return null;
  const more = duration - otherDuration;
  const by = `${durationText(Math.abs(more))} ${more > 0 ? "longer" : "shorter"} than other cases`;
  const title = `${durationText(duration)} with it, and ${durationText(otherDuration)} without`;
  return html("span", { class: "note effect", title }, more ? by : "As long as other cases");
}

function deviationsCard() {
  const { deviations, totals } = shown();
  if (!deviations.length) return card("Commonest deviations", noDeviations());
  const list = html("ol", { class: "deviations" });
  const more = paged(list, deviations, 8, ({ kind, activity, cases, times, ...row }) => {
    const bar = html("i", { class: KINDS[kind].style });
    bar.style.width = `${(100 * cases) / deviations[0].cases}%`;
    const link = html(
      "a",
      { href: listAddress({ kind, activity }), title: `${countText(times, "time")} in all` },
      kindTag(kind),
      html(
        "span",
        { class: "name" },
        userText(activity),
        html("span", { class: "bar" }, bar),
        effect(row),
      ),
      html("span", { class: "number" }, countText(cases, "case")),
      html("span", { class: "number note" }, percentText(cases, totals.cases)),
    );
    return html("li", {}, link);
  });
  const cut = `These are the ${numberText(deviations.length)} commonest of ${numberText(totals.kinds)}.`;
  const csv = () => [
    ["kind", "activity", "cases", "times", "median_seconds", "other_median_seconds"],
    ...deviations.map((d) => [d.kind, d.activity, d.cases, d.times, d.duration, d.otherDuration]),
  ];
  return card(
    ["Commonest deviations", exportButton("deviations", csv)],
    "Choose one to see its cases. Times compare the median closed case with and without it.",
    list,
    more,
    totals.kinds > deviations.length && html("p", { class: "note" }, cut),
  );
}

/** @param {Trend | null} trend */
function trendCard(trend) {
  if (!trend) return card("Over time", "The log has no times.");
  const { leftOut } = trend;
  const stray = `Left out: ${countText(leftOut, "case")} with no date, or with one far from all others.`;
  const csv = () => [
    ["start", "cases", "conforming", "fitness", "undecided"],
    ...trend.periods.map((p) => [isoTime(p.start), p.cases, p.conforming, p.fitness, p.undecided]),
  ];
  return card(
    ["Over time", exportButton("periods", csv)],
    `By the ${trend.unit} in which a case had its last event.`,
    trendChart(trend),
    leftOut > 0 && html("p", { class: "note" }, stray),
    trendTable(trend),
  );
}

function rejectedCard() {
  const { rejected, totals } = REPORT;
  const rows = rejected.map(({ source, offset, reason }) => {
    const place = html("td", {}, userText(source), offset !== null && `:${offset}`);
    return html("tr", {}, place, html("td", {}, userText(reason)));
  });
  const head = html("tr", {}, html("th", {}, "Where"), html("th", {}, "Why"));
  const first = totals.rejected > rows.length ? `These are the first ${rows.length}. ` : "";
  const csv = () => [
    ["source", "offset", "reason"],
    ...rejected.map((row) => [row.source, row.offset, row.reason]),
  ];
  return card(
    ["Rejected rows", exportButton("rejected-rows", csv)],
    `${first}A case that lost a row may show a step as skipped. The rejected/ folder has every row.`,
    html("table", { class: "rejected" }, html("thead", {}, head), html("tbody", {}, rows)),
  );
}
