// What an open case can do next. A file holds the answers; a served page asks for each one.

import { REPORT } from "./data.js";
import { card, costText, html, userText } from "./elements.js";
import { askServer } from "./live.js";
import { refreshView } from "./router.js";

/** @import { Case, Child, Outlook } from "./types.js" */

/** @type {WeakMap<Case, Outlook<string> | null | undefined>} */
export const OUTLOOKS = new WeakMap();

/**
 * The outlook, null if there is none, or undefined until the server has answered.
 * @param {Case} item
 */
export function outlookOf(item) {
  if (item.closedBy) return null;
  if (!REPORT.live) return withNames(item, REPORT.outlooks?.[item.outlook ?? -1]);
  if (!OUTLOOKS.has(item)) {
    OUTLOOKS.set(item, undefined);
    askServer("outlook", { key: item.key }).then(
      (found) => {
        OUTLOOKS.set(item, withNames(item, found));
        refreshView();
      },
      () => OUTLOOKS.delete(item),
    );
  }
  return OUTLOOKS.get(item);

  /** @param {Case} case @param {Outlook<number> | null | undefined} found */
  function withNames({ model }, found) {
    if (!found) return null;
    /** @param {number[]} places */
    const names = (places) => places.map((place) => REPORT.models[model ?? 0].labels[place]);
    return { ...found, next: names(found.next), remaining: names(found.remaining) };
  }
}

/** @param {string[]} activities */
export const stepTags = (activities) =>
  activities.map((a) => html("span", { class: "tag" }, userText(a)));

/** @param {Case} item */
export function outlookCard(item) {
  const outlook = outlookOf(item);
  if (outlook === undefined) return card("What now", "Working it out…");
  if (!outlook) {
    const unasked = !REPORT.live && item.outlook === undefined;
    return card(
      "What now",
      unasked
        ? "This page has it only for the open cases in most trouble. “alignstream show” and " +
            "“alignstream serve” give it for any case."
        : "It cannot be told, since the folder lacks the model or some of this case's records.",
    );
  }
  const { next, remaining, finishedCost, closingCost, exact } = outlook;
  const steps = stepTags(remaining).map((tag, i) => [i > 0 && "→", tag]);
  /** @param {string} name @param {Child[]} parts */
  const entry = (name, ...parts) => [html("dt", {}, name), html("dd", { class: "tags" }, parts)];
  /** @param {string} text */
  const note = (text) => html("span", { class: "note" }, text);
  /** @param {number} cost */
  const known = (cost) => costText({ cost, costAtLeast: exact ? cost : 0 });
  return card(
    "What now",
    !exact && "Not exact: the search ran out of budget.",
    html(
      "dl",
      { class: "facts outlook" },
      entry("Can come next", next.length ? stepTags(next) : "Nothing, without raising the cost"),
      entry(
        "To finish",
        remaining.length ? steps : "Nothing is left to do",
        note(`(cost ${known(finishedCost)} in all)`),
      ),
      entry("If closed now", `Cost ${known(closingCost)}`),
    ),
  );
}
