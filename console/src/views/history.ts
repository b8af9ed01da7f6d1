import { figure } from "../explorer";
import { type Change, type Report, type Schema, type State, type Step, type Trace, caption, show } from "../model";
import type { Figure } from "../picture";

const MOST_FIGURES = 120;

/** The part of the graph that a call has matched or changed, at each of its steps. */
export class History {
  private readonly first = new Map<string, { home: string; state: State | null }>();

  constructor(
    private readonly schema: Schema,
    private readonly trace: Trace,
  ) {
    const learn = (id: string, home: string, state: State | null) => {
      const known = this.first.get(id) ?? { home, state };
      // A match may not know the ends of an edge.
      this.first.set(id, {
        home,
        state: known.state && { from: state?.from, to: state?.to, ...JSON.parse(JSON.stringify(known.state)) },
      });
    };
    for (const { changes, match } of [...trace.steps, { ...trace, match: [] }]) {
      match.forEach(({ element: { id, home, type, attributes }, from, to }) =>
        learn(id, home, { type, attributes, from, to }),
      );
      changes.forEach((it) => learn(it.id, it.home, it.before));
    }
  }

  private statesAfter(reports: Report[]): Map<string, State | null> {
    const states = new Map([...this.first].map(([id, it]) => [id, it.state]));
    reports.flatMap((it) => it.changes).forEach((it) => states.set(it.id, it.after));
    return states;
  }

  /** The graph before and after a step, or the whole call. Both have the same figures, and hide what is absent. */
  scene(at: number | undefined): { sides: Figure[][]; omitted: number } {
    const step: (Report & Partial<Step>) | undefined = at === undefined ? this.trace : this.trace.steps[at];
    const earlier = at === undefined ? [] : this.trace.steps.slice(0, at);
    const [before, after] = [this.statesAfter(earlier), this.statesAfter([...earlier, ...(step ? [step] : [])])];
    const matched = step?.match ?? (this.trace.steps.length === 1 ? (this.trace.steps[0]?.match ?? []) : []);
    const [changes, names] = [
      new Map(step?.changes.map((it) => [it.id, it])),
      new Map(matched.map((it) => [it.element.id, it.name])),
    ];
    const present = [...new Set([...changes.keys(), ...names.keys(), ...this.first.keys()])].filter(
      (id) => before.get(id) ?? after.get(id),
    );
    const ends = (id: string) =>
      [before, after].flatMap((side) => [side.get(id)?.from ?? [], side.get(id)?.to ?? []].flat());
    const ids = [...new Set(present.slice(0, MOST_FIGURES).flatMap((id) => [id, ...ends(id)]))];
    const side = (states: Map<string, State | null>, isAfter: boolean) =>
      ids.map((id) => {
        const [change, name] = [changes.get(id), names.get(id)];
        const state = states.get(id) ?? before.get(id) ?? after.get(id) ?? { type: "…", attributes: {} };
        const made = figure(
          this.schema,
          id,
          this.first.get(id)?.home ?? id.split(":")[0] ?? "",
          state,
          states.get(id) === null ? "absent" : (change?.change ?? "kept"),
        );
        const values = differences(change).map(([attribute, old, now]) => `\n${attribute}: ${isAfter ? now : old}`);
        return { ...made, label: `${name ? `${name}: ` : ""}${made.label}${values.join("")}` };
      });
    return { sides: [side(before, false), side(after, true)], omitted: Math.max(0, present.length - MOST_FIGURES) };
  }

  name(id: string): string {
    const state =
      this.first.get(id)?.state ??
      [...this.trace.steps, this.trace].flatMap((it) => it.changes).find((it) => it.id === id)?.after;
    return state ? `${state.type} ${caption(state.attributes)}`.trim() : id;
  }

  describe(change: Change): string {
    const own = ({ type, attributes, from, to }: State) => {
      const text = Object.keys(attributes).length > 0 ? `${type} ${show(attributes)}` : type;
      return from && to ? `${text}, from ${this.name(from)} to ${this.name(to)}` : text;
    };
    const { before, after } = change;
    if (!before || !after) return own(after ?? before ?? { type: "", attributes: {} });
    if (before.type !== after.type || before.from !== after.from || before.to !== after.to)
      return `${own(before)} → ${own(after)}`;
    return `${this.name(change.id)}: ${differences(change)
      .map(([name, old, now]) => `${name} ${old} → ${now}`)
      .join(", ")}`;
  }
}

function differences(change: Change | undefined): [string, string, string][] {
  const [before, after] = [change?.before?.attributes, change?.after?.attributes];
  const all = Object.entries(before && after ? after : {}).map(([name, now]): [string, string, string] => [
    name,
    show(before?.[name] ?? null, true),
    show(now, true),
  ]);
  return all.filter(([, old, now]) => old !== now);
}
