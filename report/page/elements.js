// The report's content, and what every view makes its elements and words with.
// Text only ever enters the page as a text node or an attribute's value, never as markup.

const REPORT = JSON.parse(document.getElementById("content").textContent);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) {
    if (child != null && child !== false) element.append(child);
  }
  return element;
}

/** An HTML element. A function among the attributes listens to the event of that name. */
function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function refill(element, ...children) {
  element.replaceChildren();
  return fill(element, {}, children);
}

/** Users' text, kept from changing the direction of the words around it. */
const theirs = (text) => html("bdi", {}, text);

const address = (parameters) => `#${new URLSearchParams(parameters)}`.replace("#cases=", "#cases");

const NUMBERS = new Intl.NumberFormat("en-US");
const number = (n) => NUMBERS.format(n);
const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

/** Rounding never turns "a few" into none, or "nearly all" into all. */
function percent(part, whole) {
  if (part === 0 || part === whole) return part ? "100%" : "0%";
  const share = (100 * part) / whole;
  return share < 0.1 ? "<0.1%" : `${Math.min(share, 99.9).toFixed(1)}%`;
}

const fitnessText = (value) => (value < 1 ? Math.min(value, 0.999) : value).toFixed(3);

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

function calendar(seconds) {
  const time = new Date(seconds * 1000);
  const [day, month, year] = [time.getUTCDate(), time.getUTCMonth(), time.getUTCFullYear()];
  return { day, month, year, clock: time.toISOString().slice(-13, -5) };
}

function date(seconds) {
  const { day, month, year } = calendar(seconds);
  return `${day} ${MONTHS[month]} ${year}`;
}

const dateAndTime = (seconds) => `${date(seconds)}, ${calendar(seconds).clock.slice(0, 5)}`;

// Each kind has a sign and a word beside its colour.
const KINDS = {
  skipped: { sign: "−", word: "Skipped", style: "skipped" },
  unexpected: { sign: "+", word: "Unexpected", style: "unexpected" },
  silent: { sign: "−", word: "Silent step", style: "skipped" },
};

function kindTag(kind) {
  const { sign, word, style } = KINDS[kind];
  return html("span", { class: `tag ${style}` }, html("b", { "aria-hidden": true }, sign), word);
}

const LABELS = REPORT.models.map(({ net }) => net && new Set(net.transitions.map((t) => t.label)));

/** Whether a model, or every model, is known not to have the activity. */
function lacks(activity, model) {
  const among = model === undefined ? LABELS : [LABELS[model]];
  return among.every((labels) => labels && !labels.has(activity));
}

function card(title, lead, ...children) {
  const head = [html("h2", {}, title), lead && html("p", { class: "lead" }, lead)];
  return html("section", { class: "card" }, head, children);
}

function tile(name, value, note) {
  const parts = [html("dt", {}, name), html("dd", { class: "figure" }, value)];
  return html("div", { class: "tile" }, parts, html("dd", { class: "note" }, note));
}

const notice = (lead, ...rest) => html("p", { class: "notice" }, html("b", {}, lead), " ", rest);

/** Fills `holder` a page at a time, and returns the button that adds the next page. */
function paged(holder, items, size, draw) {
  let shown = 0;
  const button = html("button", { type: "button", class: "more" });
  const add = () => {
    const added = items.slice(shown, shown + size).map((item, i) => draw(item, shown + i));
    fill(holder, {}, added);
    shown += added.length;
    const left = items.length - shown;
    button.hidden = !left;
    button.textContent =
      left > size ? `Show more (${number(left)} left)` : `Show ${number(left)} more`;
    return added;
  };
  button.addEventListener("click", () =>
    add()[0].querySelector("a")?.focus({ preventScroll: true }),
  );
  add();
  return button;
}

/** Calls `draw` with the element's width whenever it has a new one. */
function onWidth(element, draw) {
  let known = 0;
  new ResizeObserver(() => {
    const width = element.clientWidth;
    if (!width || width === known) return;
    known = width;
    // Drawing changes the height, which an observer may not do to what it observes.
    requestAnimationFrame(() => draw(width));
  }).observe(element);
  return element;
}
