import { run } from "../api";
import { h, latest } from "../dom";
import type { Form } from "../form";
import type { Schema } from "../model";
import { results } from "../results";
import type { View } from "./view";

export function queryView(schema: Schema, form: Form): View {
  const element = h(
    "div",
    h(
      "p.note",
      "Run commits what it changes. To look first, go to Rewrite. Ctrl+Enter runs, and Ctrl+Space completes.",
    ),
  );
  const show = latest(element);
  return {
    element,
    action: {
      label: "Run",
      run: () => show(async (signal) => [results(schema, await run(form.subject(), {}, signal))]),
    },
  };
}
