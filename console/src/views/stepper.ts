// Shows a trace as two pictures and a list of changes: for the whole call and, if it has several steps,
// for each of them.

import { announced, button, fill, h, input, note, pressOnly, scrolling } from "../dom";
import { legend } from "../figures";
import { badge } from "../homes";
import type { Change, Report, Schema, Step, Trace } from "../model";
import { Picture } from "../picture";
import { counted, truncated } from "../text";
import { History } from "./history";

const MAX_CHANGES = 100;
const MAX_LINE_LENGTH = 300;

/** The position of the whole call. The steps are counted from 1. */
const WHOLE_CALL = 0;

function titleOf(step: Step): string {
  return step.rule ?? (step.kind === "backtrack" ? "backtrack" : "other writes");
}

export class Stepper {
  readonly element: HTMLElement;
  private readonly history: History;
  private readonly before = new Picture("The graph before");
  private readonly after = new Picture("The graph after");
  private readonly heading = announced(h("p.summary"));
  private readonly details = h("div");
  private readonly slider: HTMLInputElement;
  /** One for each position. */
  private readonly chips: HTMLElement[];
  private position = WHOLE_CALL;

  constructor(
    private readonly schema: Schema,
    private readonly trace: Trace,
  ) {
    const { steps } = trace;
    this.history = new History(schema, trace);
    const range = { type: "range", min: WHOLE_CALL, max: steps.length, value: WHOLE_CALL, "aria-label": "Step" };
    this.slider = input(range, (slider) => this.go(slider.valueAsNumber));
    this.chips = [button("All", () => this.go(WHOLE_CALL), ".chip")];
    for (const [index, step] of steps.entries()) {
      const classes = step.kind === "backtrack" ? ".chip.back" : ".chip";
      this.chips.push(button(`${index + 1} ${titleOf(step)}`, () => this.go(index + 1), classes));
    }
    this.go(WHOLE_CALL);

    const recorded = counted(steps.length, "step");
    const before = h("div", h("h3", "Before"), this.before.element);
    const after = h("div", h("h3", "After"), this.after.element);
    this.element = h(
      "section.card",
      steps.length > 1 && this.controls(),
      trace.cut && note(`Only the first ${recorded} were recorded. "All" has the changes of the whole call.`),
      this.heading,
      h("div.columns", before, after),
      this.details,
    );
  }

  private controls(): HTMLElement[] {
    const back = button("◀ Back", () => this.go(this.position - 1));
    const forward = button("Forward ▶", () => this.go(this.position + 1));
    return [h("div.stepper", back, this.slider, forward), scrolling("Steps", h("div.chips", this.chips))];
  }

  private go(wanted: number): void {
    this.position = Math.min(this.trace.steps.length, Math.max(WHOLE_CALL, wanted));
    this.slider.value = String(this.position);
    pressOnly(this.chips, this.position);
    this.chips[this.position]?.scrollIntoView({ block: "nearest" });

    const step = this.position === WHOLE_CALL ? undefined : this.trace.steps[this.position - 1];
    fill(this.heading, this.headingOf(step));
    const scene = this.history.scene(step);
    this.after.show(scene.after);
    this.before.show(scene.before, this.after);

    const homes = scene.before.map((figure) => figure.home);
    const marks = ["created", "updated", "deleted"].map((mark) => h("span", h(`i.swatch.${mark}`), mark));
    fill(
      this.details,
      legend(this.schema, homes, marks),
      scene.omitted > 0 && note(`The pictures leave out ${counted(scene.omitted, "element")}.`),
      this.changeList(step ?? this.trace),
    );
  }

  private headingOf(step: Step | undefined): string {
    const stepCount = this.trace.steps.length;
    if (!step && stepCount > 1) return `All ${counted(stepCount, "step")} together`;

    const named = this.history.matchOf(step).filter(({ name }) => name);
    const bindings = named.map(({ name, element }) => `${name} = ${this.history.name(element.id)}`);
    const match = truncated(bindings.join(", "), MAX_LINE_LENGTH);
    if (!step) return match ? `It matches ${match}` : "";
    const title = `Step ${this.position} of ${stepCount}: ${titleOf(step)}`;
    return match ? `${title}, with ${match}` : title;
  }

  /** The changes in words, by their homes. */
  private changeList(report: Report): HTMLElement {
    const shown = report.changes.slice(0, MAX_CHANGES);
    const list = h("div.homes");
    for (const home of new Set(shown.map((change) => change.home))) {
      const lines = shown.filter((change) => change.home === home).map((change) => this.changeLine(change));
      list.append(h("div", badge(home), h("ul.changes", lines)));
    }
    const leftOut = report.changes.length - shown.length + report.omitted;
    if (leftOut > 0) list.append(note(`${counted(leftOut, "more change")} left out.`));
    else if (shown.length === 0) list.append(note("Nothing changes."));
    return list;
  }

  private changeLine(change: Change): HTMLElement {
    const text = truncated(this.history.describe(change), MAX_LINE_LENGTH);
    return h("li", h(`b.${change.change}`, change.change), text);
  }
}
