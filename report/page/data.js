// The report's content, and how to read the cases that report/listing.py has packed.

const REPORT = JSON.parse(document.getElementById("content").textContent);

// An id that returned after its retention time names several cases.
const CASES_BY_ID = new Map();

function indexCases() {
  CASES_BY_ID.clear();
  for (const item of REPORT.cases) {
    if (!CASES_BY_ID.has(item.id)) CASES_BY_ID.set(item.id, []);
    CASES_BY_ID.get(item.id).push(item);
  }
}
indexCases();

/** Remembers what `work` gives for an object. A case that changes is a new object. */
function remembered(work) {
  const known = new WeakMap();
  return (item) => known.get(item) ?? known.set(item, work(item)).get(item);
}

const findingsOf = remembered((item) => {
  const findings = [];
  for (let i = 0; i < item.findings?.length; i += 5) {
    const [move, sentence, event, times, other] = item.findings.slice(i, i + 5);
    const [kind, activity, cost] = REPORT.moves[move];
    const template = REPORT.sentences[sentence];
    findings.push({ kind, activity, cost, event, times, other, template });
  }
  return findings;
});

const isEvent = (kind) => kind === "sync" || kind === "unexpected";

const traceOf = remembered((item) =>
  item.moves.flatMap((move) => (isEvent(REPORT.moves[move][0]) ? [REPORT.moves[move][1]] : [])),
);

const variantOf = remembered((item) => JSON.stringify(traceOf(item)));

/** Each attribute's last value. */
const attributesOf = remembered((item) => new Map(item.values?.map((v) => REPORT.values[v])));

/** For each attribute that has several values in the case, its value at each event. */
const changingOf = remembered((item) => {
  const named = (values) => [
    REPORT.values[values.find((value) => value >= 0)][0],
    values.map((value) => REPORT.values[value]?.[1]),
  ];
  return new Map(item.changing?.map(named));
});

/** An attribute's value at each event, or its one value. */
const valuesOf = (item, name) => changingOf(item).get(name) ?? [attributesOf(item).get(name)];

const attributeNames = () => [...new Set(REPORT.values.map(([name]) => name))].sort();

const lengthOf = (item) => (item.first === undefined ? undefined : item.last - item.first);

/** The seconds for which an open case had been idle at the run's latest event. */
function idleOf(item) {
  if (item.closedBy || item.last === undefined || REPORT.latest === null) return undefined;
  return Math.max(0, REPORT.latest - item.last);
}

/** Whether a model is known not to have the activity. */
const lacks = (model, activity) => Boolean(model.net) && !model.labels.includes(activity);
