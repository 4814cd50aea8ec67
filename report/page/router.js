// Shows the view that the address names. Going back finds a view as it was left.

import { defined, REPORT } from "./data.js";
import { dateTimeText, focusOn, html, refreshRegions } from "./elements.js";

/** @import { Child } from "./types.js" */

/**
 * @typedef {{ element: Element, scroll?: number, focus?: Element | null }} View
 * @typedef {Record<string, (query: URLSearchParams) => Child>} ViewMakers
 */

const VIEWS_KEPT = 20;
export const main = defined(document.querySelector("main"));
/** @type {Map<string, View>} */
const views = new Map();
/** @type {View | undefined} */
let current;
/** @type {ViewMakers} */
let viewMakers;

const addressNow = () => location.hash.slice(1);

/**
 * For a view that changes itself, as a search does, without a new step in the history.
 * @param {string} hash
 */
export function replaceAddress(hash) {
  views.delete(addressNow());
  history.replaceState(history.state, "", location.href.split("#")[0] + hash);
  views.set(addressNow(), defined(current));
}

/** Brings the view up to date with the content and its filters. */
export function refreshView() {
  refreshRegions(main);
  const written = `${REPORT.live ? "Last changed" : "Written by alignstream"} on`;
  defined(document.querySelector("footer")).textContent =
    `${written} ${dateTimeText(REPORT.written)}. All times are in UTC.`;
}

/** For when the content has been replaced, models and all. */
export function forgetViews() {
  views.clear();
  current = undefined;
  route();
}

function route() {
  const query = new URLSearchParams(addressNow());
  const name = ["case", "cases", "variants"].find((key) => query.has(key)) ?? "overview";
  const [key, isFirst] = [addressNow(), !current];
  if (current) Object.assign(current, { scroll: scrollY, focus: document.activeElement });
  current = views.get(key) ?? { element: html("div", { class: name }, viewMakers[name](query)) };
  views.delete(key);
  views.set(key, current);
  if (views.size > VIEWS_KEPT) views.delete(defined([...views.keys()].find(Boolean)));
  main.replaceChildren(current.element);
  refreshView();

  const heading = defined(main.querySelector("h1"));
  const title = name === "overview" ? "Conformance report" : heading.textContent;
  document.title = [title, REPORT.name].filter(Boolean).join(": ");
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.id === `to-${name === "case" ? "cases" : name}` ? "page" : null;
  }
  // Only a step of the history that has been shown before has a state.
  const isReturn = history.state !== null;
  history.replaceState({}, "");
  const focus = isReturn && main.contains(current.focus ?? null) ? current.focus : heading;
  if (!isFirst) focusOn(focus);
  scrollTo(0, isReturn ? (current.scroll ?? 0) : 0);
}

/**
 * Shows the first view, and another whenever the address changes.
 * @param {ViewMakers} makers
 */
export function startRouter(makers) {
  viewMakers = makers;
  history.scrollRestoration = "manual";
  addEventListener("hashchange", route);
  // In a notebook's frame, a link such as #cases would lead to the notebook's own address.
  if (location.protocol === "about:") {
    addEventListener("click", (event) => {
      const href = /** @type {Element} */ (event.target).closest("a")?.getAttribute("href");
      if (!href?.startsWith("#") || event.defaultPrevented) return;
      event.preventDefault();
      location.hash = href;
    });
  }
  route();
}
