// Shows the view that the address names. Going back finds a view as it was left.

const VIEWS_KEPT = 20;
const main = document.querySelector("main");
const views = new Map();
let current = null;

const addressNow = () => location.hash.slice(1);

/** For a view that changes itself, as a search does, without a new step in the history. */
function replaceAddress(hash) {
  views.delete(addressNow());
  history.replaceState(history.state, "", hash);
  views.set(addressNow(), current);
}

function route() {
  const query = new URLSearchParams(addressNow());
  const name = ["case", "cases"].find((key) => query.has(key)) ?? "overview";
  const [key, isFirst] = [name === "overview" ? "" : addressNow(), !current];
  if (current) Object.assign(current, { scroll: scrollY, focus: document.activeElement });
  const make = { overview, cases: casesView, case: caseView }[name];
  current = views.get(key) ?? { element: html("div", { class: name }, make(query)) };
  views.delete(key);
  views.set(key, current);
  if (views.size > VIEWS_KEPT) views.delete([...views.keys()].find(Boolean));
  main.replaceChildren(current.element);

  const heading = main.querySelector("h1");
  document.title = `${name === "overview" ? "Conformance report" : heading.textContent}: ${REPORT.name}`;
  document.getElementById("to-overview").ariaCurrent = name === "overview" ? "page" : null;
  document.getElementById("to-cases").ariaCurrent = name === "overview" ? null : "page";
  // Only a step of the history that has been shown before has a state.
  const isReturn = history.state !== null;
  history.replaceState({}, "");
  const focus = isReturn && main.contains(current.focus) ? current.focus : heading;
  if (!isFirst) focus.focus({ preventScroll: true });
  scrollTo(0, isReturn ? (current.scroll ?? 0) : 0);
}

history.scrollRestoration = "manual";
document.getElementById("run").textContent = REPORT.name;
document.querySelector("footer").textContent =
  `Written by alignstream on ${dateAndTime(REPORT.written)}. All times are in UTC.`;
addEventListener("hashchange", route);
route();
