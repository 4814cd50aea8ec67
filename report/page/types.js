// The types that modules share. Those of the page's data are as in report/shapes.py.
// Times are seconds since 1970.

/**
 * @typedef {"skipped" | "unexpected" | "repeated" | "too early" | "too late" | "silent"} Kind
 * @typedef {{ kind: Kind, activity: string }} Deviation
 * @typedef {Kind | "sync" | "assumed"} MoveKind
 * @typedef {[kind: MoveKind, activity: string, cost: number, transition: string | null]} Move
 * @typedef {Deviation & {
 *   cost: number, event: number, times: number, other: number, template: string,
 *   transition: string | null,
 * }} Finding
 * @typedef {{
 *   kind: MoveKind, activity: string, cost: number, transition: string | null, isEvent: boolean,
 *   events: number, finding?: Kind, time?: number, gap?: number,
 * }} NumberedMove
 * @typedef {{
 *   key: number, id: string, events: number, cost: number, moves: number[], costs: number[],
 *   findings?: number[], noticed?: [reading: number, time: number],
 *   fitness?: number, closedBy?: string,
 *   openedAt?: string, first?: number, last?: number, lastMicros?: number, gaps?: number[],
 *   values?: number[], changing?: number[][],
 *   costAtLeast?: number, undecided?: true,
 *   fitsIfReordered?: true, stopsEarlyIfReordered?: true, largeTie?: number, moved?: number[],
 *   partial?: true, stopsEarly?: true, model?: number, outlook?: number,
 *   process?: string, migrated?: true,
 *   violations?: Violation[], waits?: [rule: string, due: number][],
 * }} Case
 * @typedef {{
 *   rule: string, status: string, first: string, due?: number, second?: string, secondAt?: number,
 *   value?: string,
 * }} Violation
 */

/**
 * @template Activity A name, or its place among the model's labels.
 * @typedef {{
 *   next: Activity[], remaining: Activity[], finishedCost: number, closingCost: number,
 *   exact: boolean,
 * }} Outlook
 */

/**
 * @typedef {Record<string, number>} Marking
 * @typedef {{ id: string, label: string | null, consumes: Marking, produces: Marking }} Transition
 * @typedef {{ places: string[], transitions: Transition[], initial: Marking, finals: Marking[] }} Net
 * @typedef {{ kind: string, name: string, points: Record<string, string>[] }} DataShape
 * @typedef {{ title: string, xml: string, names: [string, string][], data: DataShape[] }} Diagram
 * @typedef {{
 *   name: string, net: Net | null, labels: string[], isBpmn: boolean, diagrams: Diagram[],
 *   standardCosts: boolean, freeStart: boolean,
 * }} Model
 */

/**
 * @typedef {{ cases: number, conforming: number, undecided: number, fitness: number | null }} Shares
 * @typedef {Shares & { start: number }} Period
 * @typedef {{ unit: string, leftOut: number, span: [number, number], periods: Period[] }} Trend
 * @typedef {Shares & {
 *   closed: number, closedConforming: number, closedUndecided: number, stopsEarly: number,
 *   fitIfReordered: number, stopEarlyIfReordered: number, largeTies: number,
 *   cancelled: number, violating: number, migrated: number, migratedUndecided: number,
 *   variants: number, events: number, cost: number, provedCost: number, inexact: number, partial: number,
 *   first: number | null, last: number | null, deviations: number, kinds: number, rejected: number,
 * }} Totals
 * @typedef {Shares & {
 *   name: string, open: number, models: number[], commonest: (Deviation & { cases: number }) | null,
 * }} Process
 * @typedef {{ id: string, cases: number, kinds: [Kind, number][] }} HeatStep
 * @typedef {{
 *   attribute: string, test: string, value: string, on: string, surprise: number,
 *   deviating: number, cases: number, other_deviating: number, other_cases: number,
 * }} Cause
 * @typedef {{ kind?: Kind | "rule", activity?: string }} Explained A rule's name is its activity.
 * @typedef {Cause & Explained} CauseRow
 * @typedef {{
 *   name: string, text: string, cases: number, statuses: [string, number][], waiting: number,
 * }} Rule
 * @typedef {{ epoch: string, version: number, fault: string | null }} LiveState
 * @typedef {{ cases: number, steps: HeatStep[], foreign: [string, number][] }} Heat
 * @typedef {Deviation & {
 *   cases: number, times: number, duration: number | null, otherDuration: number | null,
 * }} DeviationRow
 * @typedef {{
 *   cases: Case[], totals: Totals, processes: Process[], trend: Trend | null,
 *   deviations: DeviationRow[], rules: Rule[], heat: Heat[],
 * }} Counts What filters change.
 * @typedef {Counts & {
 *   name: string, written: number, period: string, latest: number | null, latestMicros: number,
 *   accepted: (Deviation & { cases: number, times: number })[],
 *   rejected: { source: string, offset: number | null, reason: string }[],
 *   sentences: string[], models: Model[], causes: (Explained & { causes: Cause[] })[],
 *   moves: Move[], values: [name: string, value: string][],
 *   outlooks?: (Outlook<number> | null)[], live?: LiveState,
 * }} Report
 * @typedef {Partial<Report> & { live: LiveState, gone?: number[] }} Changes
 */

/**
 * What elements are made of. A child is never a number, so that `n && text` cannot show a 0.
 * @typedef {Node | string | false | null | undefined | Children} Child
 * @typedef {Child[]} Children
 * @typedef {string | number | boolean | null | undefined} Cell
 * @typedef {Record<string, Cell | ((event: any) => unknown)>} Attributes
 * @typedef {[heading: Child, style?: string]} Column
 */

/**
 * Drawings.
 * @typedef {{ x: number, y: number }} Point
 * @typedef {{ width: number, height: number }} Size
 * @typedef {Point & Size & { id: string, label: string | null, round: number, isFrame: boolean }} Box
 * @typedef {{ drawing: Element, boxes: Box[], size: Size }} Picture
 * @typedef {{ style: string, title: string, badge?: string, href?: string, weight?: number }} Mark
 * @typedef {Map<string, Mark>} Marks
 */

/**
 * The layout of a net. A waypoint is a node, or a bend of an arc, which has no size. It `reach`es
 * as far to each side as the widest node of its column.
 * @typedef {Size & { transition?: Transition, lines?: string[], tokens?: number, final?: boolean }} NodeSize
 * @typedef {Point & Partial<NodeSize> & { reach: number, above?: Waypoint, below?: Waypoint }} Waypoint
 * @typedef {Waypoint & Size} NetNode
 * @typedef {Point & { side: number, dy: number, aside: number }} Port
 * @typedef {{
 *   tokens: number, points: Waypoint[], start: Port, end: Port, path: string, middle: Point,
 * }} Arc
 * @typedef {Size & { nodes: NetNode[], arcs: Arc[] }} Layout
 */

export {};
