// What every view makes its elements and words with.
// Text only ever enters the page as a text node or an attribute's value, never as markup.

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

/**
 * A part of a view that is drawn again when what `state` gives has changed: after new records, or
 * a change of filters. It keeps the reader's place: the focus, and what has been opened.
 */
function region(state, draw, element = html("div")) {
  let known = JSON.stringify(state());
  const all = (selector) => [...element.querySelectorAll(selector)];
  element.classList.add("region");
  element.refresh = () => {
    if (known === (known = JSON.stringify(state()))) return;
    const pages = all(".more").map((button) => button.pages);
    const open = all("details").map((details) => details.open);
    const focus = element.contains(document.activeElement) && document.activeElement;
    const nameOf = (part) => part.getAttribute("href") ?? part.ariaLabel ?? part.className;
    const alike = () => all(focus.tagName).filter((part) => nameOf(part) === nameOf(focus));
    const place = focus && alike().indexOf(focus);
    refill(element, draw());
    all(".more").forEach((button, i) => {
      while (!button.hidden && button.pages < pages[i]) button.addPage();
    });
    all("details").forEach((details, i) => (details.open = open[i]));
    if (focus) alike()[place]?.focus({ preventScroll: true });
  };
  return fill(element, {}, [draw()]);
}

/** Users' text, kept from changing the direction of the words around it. */
const theirs = (text) => html("bdi", {}, text);

const address = (parameters) =>
  `#${new URLSearchParams(parameters)}`.replace(/^#(cases|variants)=/, "#$1");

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

const UNITS = [
  ["d", 86400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
];

/** Its two largest units, rounded down, as in report/text.py. */
function duration(seconds) {
  if (seconds === undefined) return "–";
  const at = UNITS.findIndex(([, size]) => seconds >= size);
  if (at < 0) return "0 s";
  const [[unit, size], [nextUnit, nextSize] = []] = UNITS.slice(at);
  const rest = Math.floor((seconds % size) / nextSize);
  return `${number(Math.floor(seconds / size))} ${unit}${rest ? ` ${rest} ${nextUnit}` : ""}`;
}

// Each kind has a sign and a word beside its colour.
const KINDS = {
  skipped: { sign: "−", word: "Skipped", style: "skipped" },
  unexpected: { sign: "+", word: "Unexpected", style: "unexpected" },
  repeated: { sign: "×", word: "Repeated", style: "unexpected" },
  "too early": { sign: "«", word: "Too early", style: "moved" },
  "too late": { sign: "»", word: "Too late", style: "moved" },
  silent: { sign: "−", word: "Silent step", style: "skipped" },
};

function kindTag(kind) {
  const { sign, word, style } = KINDS[kind];
  return html("span", { class: `tag ${style}` }, html("b", { "aria-hidden": true }, sign), word);
}

function deviationTag({ kind, activity, times }) {
  const { sign, word, style } = KINDS[kind];
  const parts = [html("b", { role: "img", "aria-label": word }, sign), theirs(activity || word)];
  return html(
    "span",
    { class: `tag ${style}`, title: word },
    parts,
    times > 1 && `(${number(times)})`,
  );
}

/** The first few tags, and how many more there are. */
function someOf(tags, most) {
  const rest = tags.length > most && `and ${number(tags.length - most)} more`;
  return html(
    "span",
    { class: "tags" },
    tags.slice(0, most),
    rest && html("span", { class: "note" }, rest),
  );
}

/** `title` is a text, or a text and a button. */
function card(title, lead, ...children) {
  const [text, button] = [title].flat();
  const head = html("div", { class: "head" }, html("h2", {}, text), button);
  return html(
    "section",
    { class: "card" },
    head,
    lead && html("p", { class: "lead" }, lead),
    children,
  );
}

/** `options` are [value, text]. */
function choice(label, options, chosen, choose) {
  const items = options.map(([value, text]) =>
    html("option", { value, selected: value === chosen }, text),
  );
  const select = html(
    "select",
    { "aria-label": label, change: (event) => choose(event.target.value) },
    items,
  );
  return html("label", { class: "field" }, label, select);
}

function tile(name, value, note) {
  const parts = [html("dt", {}, name), html("dd", { class: "figure" }, value)];
  return html("div", { class: "tile" }, parts, html("dd", { class: "note" }, note));
}

/** An option of the command line, which must not break at its dashes. */
const flag = (text) => html("code", {}, text);

const notice = (lead, ...rest) => html("p", { class: "notice" }, html("b", {}, lead), " ", rest);

/** Fills `holder` a page at a time, and returns the button that adds the next page. */
function paged(holder, items, size, draw) {
  let shown = 0;
  const button = html("button", { type: "button", class: "more" });
  const add = () => {
    const added = items.slice(shown, shown + size).map((item, i) => draw(item, shown + i));
    fill(holder, {}, added);
    shown += added.length;
    button.pages++;
    const left = items.length - shown;
    button.hidden = !left;
    button.textContent =
      left > size ? `Show more (${number(left)} left)` : `Show ${number(left)} more`;
    return added;
  };
  button.addEventListener("click", () =>
    add()[0].querySelector("a")?.focus({ preventScroll: true }),
  );
  Object.assign(button, { pages: 0, addPage: add });
  add();
  return button;
}

/** `columns` are [heading, class]. `cells` gives a row's cells, of which the first is its name. */
function pagedTable(name, columns, items, size, cells) {
  const body = html("tbody");
  const more = paged(body, items, size, (item) => {
    const cell = (content, i) =>
      html(i ? "td" : "th", { class: columns[i][1], scope: !i && "row" }, content);
    return html("tr", {}, cells(item).map(cell));
  });
  const heads = columns.map(([text, style]) => html("th", { class: style }, text));
  return [html("table", { class: name }, html("thead", {}, html("tr", {}, heads)), body), more];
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
