// The view that runs what the form says, and commits it at once.

import { run } from "../api";
import { Slot, h, note } from "../dom";
import type { Form } from "../form";
import type { Schema } from "../model";
import { results } from "../results";
import type { View } from "./view";

const HINT = "Run commits what it changes. To look first, go to Rewrite. Ctrl+Enter runs, and Ctrl+Space completes.";

export class QueryView implements View {
  readonly element = h("div", note(HINT));
  readonly action = { label: "Run", run: () => this.run() };
  private readonly slot = new Slot(this.element);

  constructor(
    private readonly schema: Schema,
    private readonly form: Form,
  ) {}

  private run(): Promise<void> {
    return this.slot.show(async (signal) => {
      const outcome = await run(this.form.subject(), {}, signal);
      return [results(this.schema, outcome)];
    });
  }
}
