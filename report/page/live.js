// Keeps a served page current. It asks for what it lacks, and the view's regions follow.

const POLL_MS = 500;

async function ask(what, parameters) {
  // A relative address, so that the page also works under a proxy's path.
  const answer = await fetch(`${what}?${new URLSearchParams(parameters)}`);
  if (!answer.ok) throw new Error(`the server answered ${answer.status}`);
  return answer.json();
}

function takeChanges({ moves, values, cases, gone, ...rest }) {
  const isNew = rest.live.epoch !== REPORT.live.epoch;
  Object.assign(REPORT, isNew && { moves: [], values: [], cases: [] }, rest);
  if (!cases) return;
  const byKey = new Map([...REPORT.cases, ...cases].map((item) => [item.key, item]));
  for (const key of gone) byKey.delete(key);
  REPORT.cases = [...byKey.values()];
  REPORT.moves = REPORT.moves.concat(moves);
  REPORT.values = REPORT.values.concat(values);
  indexCases();
  if (isNew) forgetViews();
  else refreshView();
}

async function keepCurrent() {
  const badge = document.getElementById("live");
  const warning = document.getElementById("fault");
  const { epoch, version } = REPORT.live;
  let changes = null;
  try {
    const known = { moves: REPORT.moves.length, values: REPORT.values.length };
    changes = await ask("changes", { epoch, version, ...known });
  } catch {
    // The page stays usable, and goes on when the server is back.
  }
  setTimeout(keepCurrent, changes ? POLL_MS : 6 * POLL_MS);
  if (changes) takeChanges(changes);
  const fault = changes
    ? changes.live.fault
    : "The server does not answer. This page may be out of date.";
  Object.assign(badge, { hidden: false, className: changes ? "tag followed" : "tag" });
  badge.textContent = changes ? "Live" : "Not connected";
  if (warning.textContent !== (fault ?? "")) warning.textContent = fault ?? "";
  warning.hidden = !fault;
}
