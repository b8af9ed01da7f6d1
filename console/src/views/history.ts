// The part of the graph that a call has matched or changed, at each of its steps.
//
// A trace has only matches and changes. So the first mention of an element gives its state before the
// call, and its state at any step comes from replaying the changes up to there.

import { elementFigure } from "../figures";
import type { Change, Report, Schema, State, Step, Trace } from "../model";
import type { Figure } from "../picture";
import { caption, literal } from "../text";

const MAX_FIGURES = 120;

/** The state of an end about which the trace says nothing. */
const UNKNOWN: State = { type: "…", attributes: {} };

/** The state of each element by its id. It is null while the element does not exist. */
type States = Map<string, State | null>;

/** Both sides have the same figures, so that they can have one layout. Each hides what it lacks. */
export interface Scene {
  before: Figure[];
  after: Figure[];
  /** How many elements did not fit. */
  omitted: number;
}

/** An attribute whose value has changed. */
interface Update {
  name: string;
  before: string;
  after: string;
}

function updatesOf(change: Change | undefined): Update[] {
  if (!change?.before || !change.after) return [];
  const updates = [];
  for (const [name, value] of Object.entries(change.after.attributes)) {
    const before = literal(change.before.attributes[name] ?? null);
    const after = literal(value);
    if (before !== after) updates.push({ name, before, after });
  }
  return updates;
}

/** The elements with the ends of those that are edges, on either side. */
function withEnds(ids: string[], sides: States[]): string[] {
  const all = new Set<string>();
  for (const id of ids) {
    all.add(id);
    for (const states of sides) {
      const state = states.get(id);
      if (state?.from !== undefined) all.add(state.from);
      if (state?.to !== undefined) all.add(state.to);
    }
  }
  return [...all];
}

export class History {
  /** Each element as it was before the call. */
  private readonly initial = new Map<string, { home: string; state: State | null }>();

  constructor(
    private readonly schema: Schema,
    private readonly trace: Trace,
  ) {
    for (const step of trace.steps) {
      for (const { element, from, to } of step.match) {
        this.learn(element.id, element.home, { type: element.type, attributes: element.attributes, from, to });
      }
      for (const change of step.changes) this.learn(change.id, change.home, change.before);
    }
    for (const change of trace.changes) this.learn(change.id, change.home, change.before);
  }

  private learn(id: string, home: string, state: State | null): void {
    const known = this.initial.get(id);
    const first = known ? known.state : state;
    // A match may not know the ends of an edge, and a later change does.
    const completed = first && { ...first, from: first.from ?? state?.from, to: first.to ?? state?.to };
    this.initial.set(id, { home, state: completed });
  }

  private statesAfter(reports: Report[]): States {
    const states: States = new Map();
    for (const [id, { state }] of this.initial) states.set(id, state);
    for (const change of reports.flatMap((report) => report.changes)) states.set(change.id, change.after);
    return states;
  }

  /** What a step has matched. The whole call has a match only if it has just one step. */
  matchOf(step: Step | undefined): Step["match"] {
    const { steps } = this.trace;
    if (step) return step.match;
    return steps.length === 1 ? steps.flatMap((only) => only.match) : [];
  }

  /** The graph before and after a step or, without one, the whole call. */
  scene(step: Step | undefined): Scene {
    const report = step ?? this.trace;
    const earlier = step ? this.trace.steps.slice(0, this.trace.steps.indexOf(step)) : [];
    const states = { before: this.statesAfter(earlier), after: this.statesAfter([...earlier, report]) };
    const changes = new Map(report.changes.map((change) => [change.id, change]));
    const variables = new Map(this.matchOf(step).map(({ element, name }) => [element.id, name]));

    // If not all fit, what the step has changed comes first, and then what it has matched.
    const byImportance = new Set([...changes.keys(), ...variables.keys(), ...this.initial.keys()]);
    const existing = [...byImportance].filter((id) => states.before.get(id) ?? states.after.get(id));
    const ids = withEnds(existing.slice(0, MAX_FIGURES), [states.before, states.after]);

    const figureOf = (id: string, side: "before" | "after") => {
      const own = states[side].get(id);
      const state = own ?? states.before.get(id) ?? states.after.get(id) ?? UNKNOWN;
      const figure = elementFigure(this.schema, id, this.homeOf(id), state);
      const change = changes.get(id);
      figure.marks.push(own === null ? "absent" : (change?.change ?? "kept"));
      const variable = variables.get(id);
      if (variable) figure.label = `${variable}: ${figure.label}`;
      for (const update of updatesOf(change)) figure.label += `\n${update.name}: ${update[side]}`;
      return figure;
    };
    return {
      before: ids.map((id) => figureOf(id, "before")),
      after: ids.map((id) => figureOf(id, "after")),
      omitted: Math.max(0, existing.length - MAX_FIGURES),
    };
  }

  /** An id starts with the name of its home. */
  private homeOf(id: string): string {
    return this.initial.get(id)?.home ?? id.split(":")[0] ?? "";
  }

  /** What people would call an element. */
  name(id: string): string {
    const state = this.initial.get(id)?.state ?? this.firstChangeOf(id)?.after;
    return state ? `${state.type} ${caption(state.attributes)}`.trim() : id;
  }

  private firstChangeOf(id: string): Change | undefined {
    const reports = [...this.trace.steps, this.trace];
    return reports.flatMap((report) => report.changes).find((change) => change.id === id);
  }

  describe(change: Change): string {
    const { before, after } = change;
    if (!before || !after) return this.describeState(after ?? before ?? UNKNOWN);
    const isReshaped = before.type !== after.type || before.from !== after.from || before.to !== after.to;
    if (isReshaped) return `${this.describeState(before)} → ${this.describeState(after)}`;
    const updates = updatesOf(change).map((update) => `${update.name} ${update.before} → ${update.after}`);
    return `${this.name(change.id)}: ${updates.join(", ")}`;
  }

  private describeState({ type, attributes, from, to }: State): string {
    let text = type;
    if (Object.keys(attributes).length > 0) text += ` ${literal(attributes)}`;
    if (from && to) text += `, from ${this.name(from)} to ${this.name(to)}`;
    return text;
  }
}
