// Shows the view that the address names. Going back finds a view as it was left.

const VIEWS_KEPT = 20;
const main = document.querySelector("main");
const views = new Map();
let current = null;

const addressNow = () => location.hash.slice(1);

/** For a view that changes itself, as a search does, without a new step in the history. */
function replaceAddress(hash) {
  views.delete(addressNow());
  history.replaceState(history.state, "", location.href.split("#")[0] + hash);
  views.set(addressNow(), current);
}

/** Brings the view up to date with the content and its filters. */
function refreshView() {
  for (const part of main.querySelectorAll(".region")) if (part.isConnected) part.refresh();
  const written = `${REPORT.live ? "Last changed" : "Written by alignstream"} on`;
  document.querySelector("footer").textContent =
    `${written} ${dateAndTime(REPORT.written)}. All times are in UTC.`;
}

/** For when the content has been replaced, models and all. */
function forgetViews() {
  views.clear();
  current = null;
  route();
}

function route() {
  const query = new URLSearchParams(addressNow());
  const name = ["case", "cases", "variants"].find((key) => query.has(key)) ?? "overview";
  const [key, isFirst] = [name === "overview" ? "" : addressNow(), !current];
  if (current) Object.assign(current, { scroll: scrollY, focus: document.activeElement });
  const make = { overview, cases: casesView, variants: variantsView, case: caseView }[name];
  current = views.get(key) ?? { element: html("div", { class: name }, make(query)) };
  views.delete(key);
  views.set(key, current);
  if (views.size > VIEWS_KEPT) views.delete([...views.keys()].find(Boolean));
  main.replaceChildren(current.element);
  refreshView();

  const heading = main.querySelector("h1");
  const title = name === "overview" ? "Conformance report" : heading.textContent;
  document.title = [title, REPORT.name].filter(Boolean).join(": ");
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.id === `to-${name === "case" ? "cases" : name}` ? "page" : null;
  }
  // Only a step of the history that has been shown before has a state.
  const isReturn = history.state !== null;
  history.replaceState({}, "");
  const focus = isReturn && main.contains(current.focus) ? current.focus : heading;
  if (!isFirst) focus.focus({ preventScroll: true });
  scrollTo(0, isReturn ? (current.scroll ?? 0) : 0);
}

history.scrollRestoration = "manual";
document.getElementById("run").textContent = REPORT.name;
addEventListener("hashchange", route);
// In a notebook's frame, a link such as #cases would lead to the notebook's own address.
if (location.protocol === "about:") {
  addEventListener("click", (event) => {
    const href = event.target.closest("a")?.getAttribute("href");
    if (!href?.startsWith("#") || event.defaultPrevented) return;
    event.preventDefault();
    location.hash = href;
  });
}
route();
if (REPORT.live) keepCurrent();
