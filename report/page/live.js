// Keeps a served page current. It asks for what it lacks, and the view's regions follow.

import { defined, indexCases, REPORT } from "./data.js";
import { forgetViews, refreshView } from "./router.js";

/** @import { Changes } from "./types.js" */

const POLL_MS = 500;

/** @param {string} what @param {Record<string, string | number>} parameters */
export async function askServer(what, parameters) {
  // A relative address, so that the page also works under a proxy's path.
  const query = Object.entries(parameters).map(([name, value]) => [name, `${value}`]);
  const answer = await fetch(`${what}?${new URLSearchParams(query)}`);
  if (!answer.ok) throw new Error(`the server answered ${answer.status}`);
  return answer.json();
}

/** @param {Changes} changes */
function applyChanges({ moves = [], values = [], cases, gone = [], ...rest }) {
  const isNew = rest.live.epoch !== REPORT.live?.epoch;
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

export async function keepCurrent() {
  const badge = defined(document.getElementById("live"));
  const warning = defined(document.getElementById("fault"));
  const { epoch, version } = defined(REPORT.live);
  /** @type {Changes | null} */
  let changes = null;
  try {
    const known = { moves: REPORT.moves.length, values: REPORT.values.length };
    changes = await askServer("changes", { epoch, version, ...known });
  } catch {
    // The page stays usable, and goes on when the server is back.
  }
  setTimeout(keepCurrent, changes ? POLL_MS : 6 * POLL_MS);
  if (changes) applyChanges(changes);
  const fault = changes
    ? changes.live.fault
    : "The server does not answer. This page may be out of date.";
  Object.assign(badge, { hidden: false, className: changes ? "tag followed" : "tag" });
  badge.textContent = changes ? "Live" : "Not connected";
  if (warning.textContent !== (fault ?? "")) warning.textContent = fault ?? "";
  warning.hidden = !fault;
}
