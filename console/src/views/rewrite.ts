// The view that shows what a call would change, and commits it only on a second click.
//
// The commit runs the call again, with the subject and the seed of its preview. So it makes the same
// random choices, and does the same unless the graph has changed meanwhile.

import { type Subject, run } from "../api";
import { type Children, Slot, announced, button, card, h, note } from "../dom";
import type { Form } from "../form";
import type { Outcome, Schema } from "../model";
import { cost, table } from "../results";
import { counted } from "../text";
import { Stepper } from "./stepper";
import type { View } from "./view";

const HINT =
  "Preview makes a dry run of a rule, a program or a statement that writes. Nothing changes until you commit.";

function changesAndCost(outcome: Outcome): string {
  const { trace } = outcome;
  const changes = trace ? trace.changes.length + trace.omitted : 0;
  return `${counted(changes, "change")}, ${cost(outcome)}`;
}

export class RewriteView implements View {
  readonly element = h("div", note(HINT));
  readonly action = { label: "Preview", run: () => this.slot.show((signal) => this.preview(signal)) };
  private readonly slot = new Slot(this.element);

  constructor(
    private readonly schema: Schema,
    private readonly form: Form,
  ) {}

  onFormChange(): void {
    void this.slot.show(async () => [note(HINT)]);
  }

  private async preview(signal: AbortSignal): Promise<Children> {
    const subject = this.form.subject();
    const seed = Math.floor(Math.random() * 2 ** 32);
    const outcome = await run(subject, { seed, trace: "steps", dry_run: true }, signal);
    if (!outcome.applied) return this.report(outcome, "It would not apply.");
    if (!outcome.trace?.steps.length) return this.report(outcome, "It would change nothing.");

    const commit = () => {
      commitButton.disabled = true;
      return this.slot.show(() => this.commit(subject, seed));
    };
    const commitButton = button("Commit", commit, ".primary");
    return this.report(outcome, `A dry run: ${changesAndCost(outcome)}. Nothing has changed yet.`, commitButton);
  }

  /** It takes no signal, because a change of the form must not cancel a commit. */
  private async commit(subject: Subject, seed: number): Promise<Children> {
    const outcome = await run(subject, { seed, trace: "steps" });
    if (!outcome.applied) return this.report(outcome, "It no longer applies, and nothing changed.");
    return this.report(outcome, `Committed: ${changesAndCost(outcome)}.`);
  }

  private report(outcome: Outcome, verdict: string, commitButton?: HTMLElement): Children {
    const { trace, rows } = outcome;
    return [
      h("section.card", h("div.bar", announced(h("p.summary", verdict)), commitButton)),
      trace && trace.steps.length > 0 && new Stepper(this.schema, trace).element,
      rows.length > 0 && card("It returns", table(outcome)),
    ];
  }
}
