// The first view: the totals, the model, the commonest deviations and the trend.

const DRAWN_UNASKED = 1000; // Places, transitions and arcs. Past this, the layout takes long.

function overview() {
  const { totals, trend } = REPORT;
  const span = totals.first !== null && [...new Set([totals.first, totals.last].map(date))];
  const headline = totals.cases
    ? `${number(totals.conforming)} of ${count(totals.cases, "case")} ` +
      `${totals.conforming === 1 ? "follows" : "follow"} the model` +
      (totals.closed < totals.cases ? " so far" : "")
    : "No cases yet";
  return [
    html("h1", { tabindex: -1 }, headline),
    span && html("p", { class: "lead" }, `Events ${span[1] ? "from" : "on"} ${span.join(" to ")}`),
    totals.cases > 0 && totalTiles(totals),
    notices(totals),
    REPORT.models.length > 0 && modelCard(),
    totals.cases > 0 && html("div", { class: "pair" }, deviationsCard(), trendCard(trend)),
    totals.rejected > 0 && rejectedCard(),
  ];
}

function totalTiles(totals) {
  const open = totals.cases - totals.closed;
  const deviating = totals.cases - totals.conforming;
  const ofClosed = `${percent(totals.closedConforming, totals.closed)} of the closed cases`;
  const standard = REPORT.models.every((model) => model.standardCosts);
  return html(
    "dl",
    { class: "tiles" },
    tile("Follow the model", percent(totals.conforming, totals.cases), [
      html("a", { href: address({ cases: "", status: "deviating" }) }, count(deviating, "case")),
      deviating === 1 ? " does not" : " do not",
      open > 0 && totals.closed > 0 && `; ${ofClosed} do`,
    ]),
    totals.fitness === null
      ? tile("Average fitness", "–", "No case has closed yet")
      : tile(
          "Average fitness",
          fitnessText(totals.fitness),
          "From 0 to 1, where 1 is no deviation",
        ),
    tile("Deviations", number(totals.deviations), [
      standard ? "Skipped or unexpected steps" : `At a total cost of ${number(totals.cost)}`,
    ]),
    tile("Cases", number(totals.cases), `With ${count(totals.events, "event")}`),
  );
}

function notices(totals) {
  const open = totals.cases - totals.closed;
  const are = (n) => `${count(n, "case")} ${n === 1 ? "is" : "are"}`;
  const link = (status, text) => html("a", { href: address({ cases: "", status }) }, text);
  const rejected = `${count(totals.rejected, "row")} ${totals.rejected === 1 ? "was" : "were"}`;
  return [
    open > 0 &&
      notice(
        link("open", `${are(open)} still open.`),
        "An open case is judged on its events so far, and has no fitness yet.",
      ),
    totals.inexact > 0 &&
      notice(
        link("inexact", `${are(totals.inexact)} not exact.`),
        "The search ran out of budget there, so the true cost may be lower. Raise --max-states.",
      ),
    totals.partial > 0 &&
      notice(
        `${are(totals.partial)} only partly written.`,
        "Some records are not in the folder. If the job is running, make the report again.",
      ),
    totals.rejected > 0 &&
      notice(`${rejected} rejected.`, "The reasons are at the end of this page."),
    REPORT.models.length > 1 &&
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
  const show = (index) => refill(body, modelView(REPORT.models[index], index));
  const options = REPORT.models.map((model, i) => {
    const name = `${i ? "Earlier" : "Latest"}: ${count(model.cases, "case")} (${model.name})`;
    return html("option", { value: i }, name);
  });
  const select = html("select", { change: (event) => show(Number(event.target.value)) }, options);
  show(0);
  return card(
    "Where cases leave the model",
    REPORT.totals.deviations > 0 && "Choose a coloured activity to see its cases.",
    options.length > 1 && html("label", { class: "field" }, "Model", select),
    body,
  );
}

function modelView(model, index) {
  if (!model.net) {
    const file = theirs(`models/${model.name}.json`);
    return notice("The model cannot be drawn.", "The folder lacks ", file, ".");
  }
  const filter = REPORT.models.length > 1 ? { model: index } : {};
  const chips = (title, kind, entries) => activityChips(title, kind, entries, model, filter);
  const foreign = model.unexpected.filter(([activity]) => lacks(activity, index));
  const known = model.unexpected.filter(([activity]) => !lacks(activity, index));
  const labels = new Map(model.net.transitions.map((t) => [t.id, t.label]));
  const skipped = model.skipped.map(([id, n]) => [labels.get(id), n]).filter(([label]) => label);
  const holder = html("div");
  const list = (why) => {
    refill(
      holder,
      why,
      chips("Skipped", "skipped", skipped),
      chips("Unexpected", "unexpected", known),
    );
  };
  const draw = () => {
    try {
      refill(holder, drawNet(model, filter));
    } catch (error) {
      // dagre recurses along paths, so a very long one overflows the stack.
      list(notice("The model could not be laid out.", `${error}`));
    }
  };
  if (netSize(model.net) <= DRAWN_UNASKED) draw();
  else {
    const button = html("button", { type: "button", click: draw }, "Draw it anyway");
    list(notice("This model is large.", "Drawing it may hold up the page for minutes. ", button));
  }
  return [holder, chips("In the log, but not in the model", "unexpected", foreign), netLegend()];
}

/** Activities as boxes outside the drawing. `entries` are [activity, number of cases]. */
function activityChips(title, kind, entries, model, filter) {
  if (!entries.length) return null;
  const list = html("div", { class: "chips" });
  const more = paged(
    list,
    [...entries].sort((a, b) => b[1] - a[1]),
    12,
    ([activity, cases]) => {
      const href = address({ cases: "", kind, activity, ...filter });
      const mark = html("span", { class: `tag ${kind}` }, `${KINDS[kind].sign}${number(cases)}`);
      const heat = heatClass(kind, cases, model.cases);
      return html("div", {}, html("a", { href, class: heat }, theirs(activity), mark));
    },
  );
  return html("div", { class: "outside" }, html("h3", {}, title), list, more);
}

function deviationsCard() {
  const { deviations, totals } = REPORT;
  if (!deviations.length) return card("Commonest deviations", "No case has a deviation.");
  const list = html("ol", { class: "deviations" });
  const more = paged(list, deviations, 8, ({ kind, activity, cases, times }) => {
    const bar = html("i", { class: KINDS[kind].style });
    bar.style.width = `${(100 * cases) / deviations[0].cases}%`;
    const link = html(
      "a",
      { href: address({ cases: "", kind, activity }), title: `${count(times, "time")} in all` },
      kindTag(kind),
      html("span", { class: "name" }, theirs(activity), html("span", { class: "bar" }, bar)),
      html("span", { class: "number" }, count(cases, "case")),
      html("span", { class: "number note" }, percent(cases, totals.cases)),
    );
    return html("li", {}, link);
  });
  const cut = `These are the ${number(deviations.length)} commonest of ${number(totals.kinds)}.`;
  return card(
    "Commonest deviations",
    "Choose one to see its cases.",
    list,
    more,
    totals.kinds > deviations.length && html("p", { class: "note" }, cut),
  );
}

function trendCard(trend) {
  if (!trend) return card("Over time", "The log has no times.");
  const { leftOut } = trend;
  const stray = `Left out: ${count(leftOut, "case")} with no date, or with one far from all others.`;
  return card(
    "Over time",
    `By the ${trend.unit} in which a case had its last event.`,
    trendChart(trend),
    leftOut > 0 && html("p", { class: "note" }, stray),
    trendTable(trend),
  );
}

function rejectedCard() {
  const { rejected, totals } = REPORT;
  const rows = rejected.map(({ source, offset, reason }) => {
    const place = html("td", {}, theirs(source), offset !== null && `:${offset}`);
    return html("tr", {}, place, html("td", {}, theirs(reason)));
  });
  const head = html("tr", {}, html("th", {}, "Where"), html("th", {}, "Why"));
  const first = totals.rejected > rows.length ? `These are the first ${rows.length}. ` : "";
  return card(
    "Rejected rows",
    `${first}A case that lost a row may show a step as skipped. The rejected/ folder has every row.`,
    html("table", { class: "rejected" }, html("thead", {}, head), html("tbody", {}, rows)),
  );
}
