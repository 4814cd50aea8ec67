// What an open case can do next. A file holds the answers; a served page asks for each one.

const OUTLOOKS = new WeakMap();

/** The outlook, null if there is none, or undefined until the server has answered. */
function outlookOf(item) {
  if (item.closedBy) return null;
  if (!REPORT.live) return named(item, REPORT.outlooks[item.outlook]);
  if (!OUTLOOKS.has(item)) {
    OUTLOOKS.set(item, undefined);
    ask("outlook", { key: item.key }).then(
      (found) => {
        OUTLOOKS.set(item, named(item, found));
        refreshView();
      },
      () => OUTLOOKS.delete(item),
    );
  }
  return OUTLOOKS.get(item);

  function named({ model }, found) {
    if (!found) return null;
    const names = (places) => places.map((place) => REPORT.models[model ?? 0].labels[place]);
    return { ...found, next: names(found.next), remaining: names(found.remaining) };
  }
}

const stepTags = (activities) => activities.map((a) => html("span", { class: "tag" }, theirs(a)));

function outlookCard(item) {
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
  const entry = (name, ...parts) => [html("dt", {}, name), html("dd", { class: "tags" }, parts)];
  const note = (text) => html("span", { class: "note" }, text);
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
        note(`(cost ${number(finishedCost)} in all)`),
      ),
      entry("If closed now", `Cost ${number(closingCost)}`),
    ),
  );
}
