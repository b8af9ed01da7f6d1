import { type Subject, run } from "../api";
import { button, card, counted, cut, fill, h, input, latest, scrolling, withAttributes } from "../dom";
import { legend } from "../explorer";
import type { Form } from "../form";
import { badge } from "../homes";
import type { Outcome, Report, Schema, Step, Trace } from "../model";
import { Picture } from "../picture";
import { cost, table } from "../results";
import { History } from "./history";
import type { View } from "./view";

const MOST_LINES = 100;
const title = (step: Step) => step.rule ?? (step.kind === "backtrack" ? "backtrack" : "other writes");

function changes(history: History, report: Report): HTMLElement {
  const shown = report.changes.slice(0, MOST_LINES);
  const home = (name: string) =>
    h(
      "div",
      badge(name),
      h(
        "ul.changes",
        shown
          .filter((it) => it.home === name)
          .map((it) => h("li", h(`b.${it.change}`, it.change), cut(history.describe(it), 300))),
      ),
    );
  const left = report.changes.length - shown.length + report.omitted;
  return h(
    "div.homes",
    [...new Set(shown.map((it) => it.home))].map(home),
    left > 0 && h("p.note", `${counted(left, "more change")} left out.`),
    shown.length + left === 0 && h("p.note", "Nothing changes."),
  );
}

/** The whole call and, for a program, each of its steps. */
function story(schema: Schema, trace: Trace): HTMLElement {
  const [history, { steps }] = [new History(schema, trace), trace];
  const [before, after, details, place] = [
    new Picture("The graph before"),
    new Picture("The graph after"),
    h("div"),
    withAttributes(h("p.summary"), { role: "status" }),
  ];
  const buttons = ["All", ...steps.map((it, at) => `${at + 1} ${title(it)}`)].map((label, at) =>
    button(label, () => go(at), steps[at - 1]?.kind === "backtrack" ? ".chip.back" : ".chip"),
  );
  const slider = input({ type: "range", min: 0, max: steps.length, value: 0, "aria-label": "Step" }, (it) =>
    go(it.valueAsNumber),
  );
  let current = 0;
  const go = (wanted: number) => {
    current = Math.min(steps.length, Math.max(0, wanted));
    const step = steps[current - 1];
    const { sides, omitted } = history.scene(step && current - 1);
    slider.value = String(current);
    buttons.forEach((it, at) => it.setAttribute("aria-pressed", String(at === current)));
    buttons[current]?.scrollIntoView({ block: "nearest" });
    const bound =
      (step ?? (steps.length === 1 ? steps[0] : undefined))?.match
        .filter((it) => it.name)
        .map((it) => `${it.name} = ${history.name(it.element.id)}`) ?? [];
    const heading = step
      ? `Step ${current} of ${steps.length}: ${title(step)}`
      : steps.length > 1
        ? `All ${counted(steps.length, "step")} together`
        : "";
    fill(
      place,
      [heading, bound.length > 0 ? `${heading ? "with" : "It matches"} ${cut(bound.join(", "), 300)}` : ""]
        .filter(Boolean)
        .join(", "),
    );
    after.show(sides[1] ?? []);
    before.show(sides[0] ?? [], after);
    const marks = ["created", "updated", "deleted"].map((word) => h("span", h(`i.swatch.${word}`), word));
    fill(
      details,
      legend(
        schema,
        (sides[0] ?? []).map((it) => it.home),
        ...marks,
      ),
      omitted > 0 && h("p.note", `The pictures leave out ${counted(omitted, "element")}.`),
      changes(history, step ?? trace),
    );
  };
  const stepper = h(
    "div.stepper",
    button("◀ Back", () => go(current - 1)),
    slider,
    button("Forward ▶", () => go(current + 1)),
  );
  go(0);
  return h(
    "section.card",
    steps.length > 1 && [stepper, scrolling("Steps", h("div.chips", buttons))],
    trace.cut &&
      h(
        "p.note",
        `Only the first ${counted(steps.length, "step")} were recorded. "All" has the changes of the whole call.`,
      ),
    place,
    h("div.columns", h("div", h("h3", "Before"), before.element), h("div", h("h3", "After"), after.element)),
    details,
  );
}

export function rewriteView(schema: Schema, form: Form): View {
  const hint = () =>
    h(
      "p.note",
      "Preview makes a dry run of a rule, a program or a statement that writes. Nothing changes until you commit.",
    );
  const element = h("div", hint());
  const show = latest(element);
  const told = (outcome: Outcome, verdict: string, commit?: HTMLElement) => [
    h("section.card", h("div.bar", withAttributes(h("p.summary", verdict), { role: "status" }), commit)),
    outcome.trace && outcome.trace.steps.length > 0 && story(schema, outcome.trace),
    outcome.rows.length > 0 && card("It returns", table(outcome)),
  ];
  const size = ({ trace }: Outcome) => counted((trace?.changes.length ?? 0) + (trace?.omitted ?? 0), "change");
  // The seed makes the commit repeat the random choices of its preview.
  const commit = (subject: Subject, seed: number, pressed: HTMLButtonElement) =>
    show(async () => {
      pressed.disabled = true;
      const outcome = await run(subject, { seed, trace: "steps" });
      return told(
        outcome,
        outcome.applied
          ? `Committed: ${size(outcome)}, ${cost(outcome)}.`
          : "It no longer applies, and nothing changed.",
      );
    });
  const preview = () =>
    show(async (signal) => {
      const [subject, seed] = [form.subject(), Math.floor(Math.random() * 2 ** 32)];
      const outcome = await run(subject, { seed, trace: "steps", dry_run: true }, signal);
      const accept: HTMLButtonElement = button("Commit", () => commit(subject, seed, accept), ".primary");
      if (!outcome.applied) return told(outcome, "It would not apply.");
      if (!outcome.trace?.steps.length) return told(outcome, "It would change nothing.");
      return told(outcome, `A dry run: ${size(outcome)}, ${cost(outcome)}. Nothing has changed yet.`, accept);
    });
  return {
    element,
    action: { label: "Preview", run: preview },
    refresh: (hasChanged) => hasChanged && show(async () => [hint()]),
  };
}
