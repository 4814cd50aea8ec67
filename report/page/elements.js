// What every view makes its elements and words with.
// Text only ever enters the page as a text node or an attribute's value, never as markup.

import { defined } from "./data.js";

/** @import { Attributes, Child, Column, Deviation, Kind } from "./types.js" */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value != null && value !== false) element.setAttribute(name, `${value}`);
  }
  for (const child of children) {
    if (Array.isArray(child)) fill(element, {}, child);
    else if (child) element.append(child);
  }
  return element;
}

/**
 * An HTML element. A function among the attributes listens to the event of that name.
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} K
 * @param {K} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {Element} element @param {Child[]} children */
export function refill(element, ...children) {
  element.replaceChildren();
  return fill(element, {}, children);
}

/** @type {WeakMap<Element, () => void>} */
const REGIONS = new WeakMap();

/**
 * What each "Show more" button has added so far, and how it adds more.
 * @type {WeakMap<Element, { pages: number, addPage: () => void }>}
 */
const PAGERS = new WeakMap();

/** @param {Element} within */
export function refreshRegions(within) {
  for (const part of within.querySelectorAll(".region")) {
    if (part.isConnected) REGIONS.get(part)?.();
  }
}

/**
 * A part of a view that is drawn again when what `state` gives has changed: after new records, or
 * a change of filters. It keeps the reader's place: the focus, and what has been opened.
 * @param {() => unknown} state
 * @param {() => Child} draw
 * @param {Element} element
 */
export function region(state, draw, element = html("div")) {
  let known = JSON.stringify(state());
  element.classList.add("region");
  REGIONS.set(element, () => {
    const now = JSON.stringify(state());
    if (now === known) return;
    known = now;
    keepingPlace(element, () => refill(element, draw()));
  });
  return fill(element, {}, [draw()]);
}

/** @param {Element} element @param {() => void} redraw */
function keepingPlace(element, redraw) {
  const buttons = () => [...element.querySelectorAll("button")].filter((part) => PAGERS.has(part));
  const details = () => [...element.querySelectorAll("details")];
  /** @param {Element} part */
  const nameOf = (part) =>
    part.getAttribute("href") ?? part.ariaLabel ?? part.getAttribute("class");
  /** @param {Element} model */
  const alike = (model) =>
    [...element.querySelectorAll(model.tagName)].filter((part) => nameOf(part) === nameOf(model));
  const pages = buttons().map((button) => defined(PAGERS.get(button)).pages);
  const open = details().map((part) => part.open);
  const focus = element.contains(document.activeElement) ? document.activeElement : null;
  const place = focus ? alike(focus).indexOf(focus) : -1;
  redraw();
  for (const [i, button] of buttons().entries()) {
    const pager = defined(PAGERS.get(button));
    while (!button.hidden && pager.pages < pages[i]) pager.addPage();
  }
  for (const [i, part] of details().entries()) part.open = open[i];
  if (focus) focusOn(alike(focus)[place]);
}

/** @param {Element | null | undefined} element */
export function focusOn(element) {
  if (element instanceof HTMLElement || element instanceof SVGElement) {
    element.focus({ preventScroll: true });
  }
}

/**
 * Users' text, kept from changing the direction of the words around it.
 * @param {string} text
 */
export const userText = (text) => html("bdi", {}, text);

/** @param {Record<string, string> | string[][] | URLSearchParams} parameters */
export const address = (parameters) =>
  `#${new URLSearchParams(parameters)}`.replace(/^#(cases|variants)=/, "#$1");

const NUMBER_FORMAT = new Intl.NumberFormat("en-US");
/** @param {number} n */
export const numberText = (n) => NUMBER_FORMAT.format(n);
/** @param {number} n @param {string} noun */
export const countText = (n, noun) => `${numberText(n)} ${noun}${n === 1 ? "" : "s"}`;

/**
 * Rounding never turns "a few" into none, or "nearly all" into all.
 * @param {number} part
 * @param {number} whole
 */
export function percentText(part, whole) {
  if (part === 0 || part === whole) return part ? "100%" : "0%";
  const share = (100 * part) / whole;
  return share < 0.1 ? "<0.1%" : `${Math.min(share, 99.9).toFixed(1)}%`;
}

/** @param {number} value */
export const fitnessText = (value) => (value < 1 ? Math.min(value, 0.999) : value).toFixed(3);

/**
 * A cost, or all that is known of one that is not exact.
 * @param {{ cost: number, costAtLeast?: number }} result
 */
export function costText({ cost, costAtLeast = cost }) {
  if (costAtLeast >= cost) return numberText(cost);
  return `${costAtLeast ? `${numberText(costAtLeast)} to` : "at most"} ${numberText(cost)}`;
}

/** @param {{ cost: number, costAtLeast?: number, fitness?: number }} result */
export function caseFitnessText({ cost, costAtLeast = cost, fitness }) {
  if (fitness === undefined) return "–";
  return `${costAtLeast < cost ? "at least " : ""}${fitnessText(fitness)}`;
}

export const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

/** @param {number} seconds */
export function calendar(seconds) {
  const time = new Date(seconds * 1000);
  const [day, month, year] = [time.getUTCDate(), time.getUTCMonth(), time.getUTCFullYear()];
  return { day, month, year, clock: time.toISOString().slice(-13, -5) };
}

/** @param {number} seconds */
export function dateText(seconds) {
  const { day, month, year } = calendar(seconds);
  return `${day} ${MONTHS[month]} ${year}`;
}

/** @param {number} seconds */
export const dateTimeText = (seconds) =>
  `${dateText(seconds)}, ${calendar(seconds).clock.slice(0, 5)}`;

/** @type {[string, number][]} */
const UNITS = [
  ["d", 86400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
];

/**
 * Its two largest units, rounded down, as in report/text.py.
 * @param {number | undefined} seconds
 */
export function durationText(seconds) {
  if (seconds === undefined) return "–";
  const at = UNITS.findIndex(([, size]) => seconds >= size);
  if (at < 0) return "0 s";
  const [[unit, size], [nextUnit, nextSize] = ["", Infinity]] = UNITS.slice(at);
  const rest = Math.floor((seconds % size) / nextSize);
  return `${numberText(Math.floor(seconds / size))} ${unit}${rest ? ` ${rest} ${nextUnit}` : ""}`;
}

// Each kind has a sign and a word beside its colour.
export const KINDS = {
  skipped: { sign: "−", word: "Skipped", style: "skipped" },
  unexpected: { sign: "+", word: "Unexpected", style: "unexpected" },
  repeated: { sign: "×", word: "Repeated", style: "unexpected" },
  "too early": { sign: "«", word: "Too early", style: "moved" },
  "too late": { sign: "»", word: "Too late", style: "moved" },
  silent: { sign: "−", word: "Silent step", style: "skipped" },
};

/** @param {string | null} text @returns {text is Kind} */
export const isKind = (text) => Object.hasOwn(KINDS, text ?? "");

/** @param {Kind} kind */
export function kindTag(kind) {
  const { sign, word, style } = KINDS[kind];
  return html("span", { class: `tag ${style}` }, html("b", { "aria-hidden": true }, sign), word);
}

/** @param {Deviation & { times?: number }} deviation */
export function deviationTag({ kind, activity, times = 1 }) {
  const { sign, word, style } = KINDS[kind];
  const parts = [html("b", { role: "img", "aria-label": word }, sign), userText(activity || word)];
  return html(
    "span",
    { class: `tag ${style}`, title: word },
    parts,
    times > 1 && `(${numberText(times)})`,
  );
}

/** @param {{ rule: string, status: string }} violation */
export function violationTag({ rule, status }) {
  const word = html("b", {}, status[0].toUpperCase() + status.slice(1));
  return html("span", { class: "tag violation" }, word, userText(rule));
}

/**
 * The first few tags, and how many more there are.
 * @param {Child[]} tags
 * @param {number} most
 */
export function firstTags(tags, most) {
  const rest = tags.length > most && `and ${numberText(tags.length - most)} more`;
  return html(
    "span",
    { class: "tags" },
    tags.slice(0, most),
    rest && html("span", { class: "note" }, rest),
  );
}

/**
 * `title` is a text, or a text and a button.
 * @param {string | [string, HTMLElement]} title
 * @param {Child} lead
 * @param {Child[]} children
 */
export function card(title, lead, ...children) {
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

/**
 * `options` are [value, text].
 * @param {string} label
 * @param {[string | number, string][]} options
 * @param {string | number | null} chosen
 * @param {(value: string) => void} choose
 */
export function dropdown(label, options, chosen, choose) {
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

/** @param {string} name @param {string} value @param {Child} note */
export function tile(name, value, note) {
  const parts = [html("dt", {}, name), html("dd", { class: "figure" }, value)];
  return html("div", { class: "tile" }, parts, html("dd", { class: "note" }, note));
}

/**
 * An option of the command line, which must not break at its dashes.
 * @param {string} text
 */
export const cliOption = (text) => html("code", {}, text);

/** @param {Child} lead @param {Child[]} rest */
export const notice = (lead, ...rest) =>
  html("p", { class: "notice" }, html("b", {}, lead), " ", rest);

/**
 * Fills `holder` a page at a time, and returns the button that adds the next page.
 * @template T
 * @param {Element} holder
 * @param {T[]} items
 * @param {number} size
 * @param {(item: T, index: number) => Element} draw
 */
export function paged(holder, items, size, draw) {
  let shown = 0;
  const button = html("button", { type: "button", class: "more" });
  const add = () => {
    const added = items.slice(shown, shown + size).map((item, i) => draw(item, shown + i));
    fill(holder, {}, added);
    shown += added.length;
    pager.pages++;
    const left = items.length - shown;
    button.hidden = !left;
    button.textContent =
      left > size ? `Show more (${numberText(left)} left)` : `Show ${numberText(left)} more`;
    return added;
  };
  const pager = { pages: 0, addPage: add };
  PAGERS.set(button, pager);
  button.addEventListener("click", () => focusOn(add()[0].querySelector("a")));
  add();
  return button;
}

/**
 * `columns` are [heading, class]. `cells` gives a row's cells, of which the first is its name.
 * @template T
 * @param {string} name
 * @param {Column[]} columns
 * @param {T[]} items
 * @param {number} size
 * @param {(item: T) => Child[]} cells
 */
export function pagedTable(name, columns, items, size, cells) {
  const body = html("tbody");
  const more = paged(body, items, size, (item) => {
    /** @param {Child} content @param {number} i */
    const cell = (content, i) =>
      html(i ? "td" : "th", { class: columns[i][1], scope: !i && "row" }, content);
    return html("tr", {}, cells(item).map(cell));
  });
  const heads = columns.map(([text, style]) => html("th", { class: style }, text));
  return [html("table", { class: name }, html("thead", {}, html("tr", {}, heads)), body), more];
}

/**
 * Calls `draw` with the element's width whenever it has a new one.
 * @param {Element} element
 * @param {(width: number) => void} draw
 */
export function onWidth(element, draw) {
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

/**
 * A notice of deviations that rest on the order of events with equal times.
 * @param {Child} heading
 */
export const tiesNotice = (heading) =>
  notice(
    heading,
    "Events with equal times were taken as the log lists them. If that order is chance, run " +
      "again with ",
    cliOption("--ties any"),
    ".",
  );
