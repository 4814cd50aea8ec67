// The list of cases. Its search, filters and order are all in the address.

const STATUSES = new Map([
  ["", ["All cases", () => true]],
  ["deviating", ["With deviations", (item) => item.cost > 0]],
  ["conforming", ["Without deviations", (item) => item.cost === 0]],
  ["open", ["Still open", (item) => !item.closedBy]],
  ["inexact", ["Not exact", (item) => item.inexact]],
]);
const IDS = new Intl.Collator("en", { numeric: true });
const ORDERS = new Map([
  ["", ["Highest cost", (a, b) => b.cost - a.cost]],
  ["fitness", ["Lowest fitness", (a, b) => (a.fitness ?? 2) - (b.fitness ?? 2)]],
  ["latest", ["Latest event", (a, b) => (b.last ?? 0) - (a.last ?? 0)]],
  ["shortest", ["Fewest events", (a, b) => a.events - b.events]],
  ["id", ["Case id", (a, b) => IDS.compare(a.id, b.id)]],
]);

// An id that returned after its retention time names several cases.
const CASES_BY_ID = new Map();
for (const item of REPORT.cases) {
  if (!CASES_BY_ID.has(item.id)) CASES_BY_ID.set(item.id, []);
  CASES_BY_ID.get(item.id).push(item);
}

function caseAddress(item) {
  const n = CASES_BY_ID.get(item.id).indexOf(item);
  return address(n ? { case: item.id, n: n + 1 } : { case: item.id });
}

/** A test of whether a case has a move that passes `test`. */
function hasMove(test) {
  const passing = REPORT.moves.map(test);
  return (item) => item.moves.some((move) => passing[move]);
}

function matchingCases(query) {
  const tests = [(STATUSES.get(query.get("status")) ?? STATUSES.get(""))[1]];
  if (query.has("activity")) {
    const [kind, activity] = [query.get("kind"), query.get("activity")];
    tests.push(hasMove(([k, a, cost]) => cost > 0 && a === activity && (!kind || k === kind)));
  }
  if (query.has("model")) tests.push((item) => `${item.model ?? 0}` === query.get("model"));
  const text = (query.get("q") ?? "").trim().toLowerCase();
  const holds = (name) => name.toLowerCase().includes(text);
  const order = (ORDERS.get(query.get("order")) ?? ORDERS.get(""))[1];
  const found = REPORT.cases.filter((item) => tests.every((test) => test(item))).sort(order);
  if (!text) return found;
  const deviatesAt = hasMove(([, activity, cost]) => cost > 0 && holds(activity));
  const exact = found.filter((item) => item.id.toLowerCase() === text);
  return [
    ...new Set([...exact, ...found.filter((item) => holds(item.id)), ...found.filter(deviatesAt)]),
  ];
}

function casesHeading(query) {
  if (!query.has("activity")) return "Cases";
  const kind = query.get("kind");
  if (kind === "silent") return "Cases with a silent step that costs";
  const how = ["skipped", "unexpected"].includes(kind) ? kind : "skipped or unexpected";
  return ["Cases where “", theirs(query.get("activity")), `” was ${how}`];
}

function partialListNotice() {
  const [listed, all] = [REPORT.cases.length, REPORT.totals.cases];
  return (
    listed < all &&
    notice(
      `This page has room for ${number(listed)} of the ${count(all, "case")}.`,
      "It holds the costliest, some with each deviation, and the latest. The overview counts them " +
        "all, and “alignstream show” prints any of them.",
    )
  );
}

function casesView(query) {
  const results = html("div");
  const total = html("p", { class: "lead", role: "status" });
  const update = () => {
    const found = matchingCases(query);
    total.textContent = found.length ? count(found.length, "case") : "No case matches.";
    refill(results, found.length > 0 && casesTable(found, query.get("activity")));
  };
  const set = (name) => (event) => {
    if (event.target.value) query.set(name, event.target.value);
    else query.delete(name);
    replaceAddress(address(query));
    update();
  };
  const choice = (label, name, options) => {
    const items = [...options].map(([value, [text]]) => {
      return html("option", { value, selected: value === query.get(name) }, text);
    });
    return html("label", { class: "field" }, label, html("select", { change: set(name) }, items));
  };
  const search = html("input", {
    type: "search",
    value: query.get("q"),
    placeholder: "A case id, or an activity that deviates",
    autocomplete: "off",
    spellcheck: "false",
    input: set("q"),
    keydown: (event) => {
      if (event.key === "Enter" && !event.isComposing) results.querySelector("a")?.click();
    },
  });
  update();
  const all = html("a", { href: "#cases" }, "Show all cases");
  return [
    html("h1", { tabindex: -1 }, casesHeading(query)),
    query.has("activity") && html("p", { class: "lead" }, all),
    partialListNotice(),
    html(
      "section",
      { class: "card" },
      html(
        "div",
        { class: "filters", role: "search" },
        html("label", { class: "field wide" }, "Search", search),
        choice("Show", "status", STATUSES),
        choice("Order", "order", ORDERS),
      ),
      total,
      results,
    ),
  ];
}

function casesTable(found, chosen) {
  const body = html("tbody");
  const more = paged(body, found, 50, (item) => {
    const flags = [!item.closedBy && "open", item.inexact && "not exact"].filter(Boolean);
    const link = html("a", { href: caseAddress(item) }, theirs(item.id));
    return html(
      "tr",
      {},
      html(
        "th",
        { scope: "row" },
        link,
        flags.map((flag) => html("span", { class: "tag" }, flag)),
      ),
      html("td", { class: "optional" }, deviationSummary(item, chosen)),
      html("td", { class: "number" }, number(item.events)),
      html("td", { class: "number" }, number(item.cost)),
      html("td", { class: "number" }, item.closedBy ? fitnessText(item.fitness) : "–"),
      html("td", { class: "number optional" }, item.last === undefined ? "–" : date(item.last)),
    );
  });
  const head = html(
    "tr",
    {},
    html("th", {}, "Case"),
    html("th", { class: "optional" }, "Deviations (− skipped, + unexpected)"),
    ["Events", "Cost", "Fitness"].map((name) => html("th", { class: "number" }, name)),
    html("th", { class: "number optional" }, "Last event"),
  );
  return [html("table", { class: "cases" }, html("thead", {}, head), body), more];
}

function deviationSummary(item, chosen) {
  const times = new Map();
  for (const move of item.moves.map((index) => REPORT.moves[index])) {
    if (move[2]) times.set(move, (times.get(move) ?? 0) + 1);
  }
  if (!times.size) return html("span", { class: "note" }, item.cost ? "Not yet written" : "None");
  const isChosen = ([[, activity]]) => Number(activity === chosen);
  const ranked = [...times].sort((a, b) => isChosen(b) - isChosen(a) || b[1] - a[1]);
  const tags = ranked.slice(0, 3).map(([[kind, activity], n]) => {
    const { sign, word, style } = KINDS[kind];
    const parts = [html("b", { role: "img", "aria-label": word }, sign), theirs(activity || word)];
    return html("span", { class: `tag ${style}`, title: word }, parts, n > 1 && `×${number(n)}`);
  });
  const rest =
    ranked.length > 3 && html("span", { class: "note" }, `and ${ranked.length - 3} more`);
  return html("span", { class: "tags" }, tags, rest);
}
