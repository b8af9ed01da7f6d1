import { ask, explaining, run } from "../api";
import { type Children, card, choice, counted, fill, h, input, latest, problem, scrolling } from "../dom";
import { legend } from "../explorer";
import type { Form } from "../form";
import { badge, tinted } from "../homes";
import type { Pattern, Plan, Schema } from "../model";
import { type Figure, Picture } from "../picture";
import { cost } from "../results";
import { timeline } from "./timeline";
import type { View } from "./view";

const STRATEGIES = ["naive", "paper", "auto"] as const;
type Strategy = (typeof STRATEGIES)[number];
const WAYS = {
  naive: "a message for each remote step and candidate",
  paper: "each block once for each binding",
  auto: "each block once, with all its rows",
};
const MOST_PATTERNS = 6;

/** A boundary node is one that a remote block shares with another stage. */
function figures(schema: Schema, pattern: Pattern): Figure[] {
  const remote = pattern.stages.flatMap((home, stage) => (home === schema.application ? [] : [stage]));
  return pattern.elements.map(({ name, type, homes = [], stages = [], from, to }, at) => {
    const blocks = stages.filter((stage) => remote.includes(stage)).map((stage) => remote.indexOf(stage) + 1);
    const home = homes.length === 1 ? (homes[0] ?? "") : schema.application;
    const title = from !== undefined || name?.startsWith("_") ? type : `${name}: ${type}`;
    const marks =
      from === undefined
        ? [home !== schema.application && "reference", blocks.length > 0 && stages.length > 1 && "boundary"]
        : [];
    return {
      id: name ?? `region ${at}`,
      label: `${title}\n${blocks.length > 0 ? `block ${blocks.join(", ")}` : ""}`,
      home,
      from,
      to,
      marks: marks.filter((it) => it !== false),
    };
  });
}

function indented(depth: number, home: string, ...children: Children): HTMLElement {
  const line = tinted(h("li", ...children), home);
  line.style.setProperty("--depth", String(depth));
  return line;
}

function tree({ operations }: Pattern): HTMLElement {
  const chosen = operations.filter((it) => it.place !== null).sort((a, b) => Number(a.place) - Number(b.place));
  const line = (it: (typeof operations)[number]) =>
    indented(
      it.depth ?? 0,
      it.home,
      h("span.code", it.operation),
      " ",
      badge(it.home),
      h("small", `cost ${Number(it.cost.toFixed(1)).toLocaleString("en")}`),
    );
  const others = operations.filter((it) => it.place === null);
  return h(
    "div",
    h("h3", "Search tree"),
    h("ul.tree", chosen.map(line)),
    h("details", h("summary", `${counted(others.length, "operation")} not chosen`), h("ul.tree", others.map(line))),
  );
}

function steps(plan: Plan): HTMLElement {
  const hasSeveral = plan.steps.some((it) => it.routine !== plan.steps[0]?.routine);
  const lines = plan.steps.flatMap((it, at) => [
    ...(hasSeveral && it.routine !== plan.steps[at - 1]?.routine ? [h("li.heading", it.routine)] : []),
    indented(it.depth, it.home, it.text.startsWith("remote block") ? h("b", `${it.home}: ${it.text}`) : it.text),
  ]);
  const sql = plan.sql.map((it) =>
    h("details", h("summary", `SQL at ${it.home}`), h("pre", it.text), h("p.note", it.guarantees)),
  );
  return scrolling("Steps", h("ol.steps", lines), sql);
}

export function planView(schema: Schema, form: Form): View {
  const offsets: Record<string, number> = {};
  let drawn: Strategy = "auto";
  const columns = STRATEGIES.map((strategy) => ({ strategy, plan: h("div"), messages: h("div") }));
  const [patterns, plans] = [h("div"), h("div")];
  const pictures: Picture[] = [];
  const trees: HTMLElement[] = [];
  const sliders = schema.peers.map(({ name }) => {
    const value = h("output");
    const slider = input(
      { type: "range", min: 0, max: 7, step: 0.1, "aria-label": `Remote offset of ${name}` },
      (it) => {
        offsets[name] = Number((10 ** it.valueAsNumber - 1).toPrecision(2));
        fill(value, offsets[name].toLocaleString("en"));
        void replan();
      },
    );
    return {
      name,
      value,
      slider,
      element: h("label.slider", `Remote offset of ${name}`, slider, value, h("span.note", "local steps")),
    };
  });
  const draw = (plan: Plan) => {
    const shown = plan.patterns.slice(0, MOST_PATTERNS);
    // The pictures stay, so that nothing jumps while the slider moves.
    [...patterns.children].slice(shown.length).forEach((it) => it.remove());
    pictures.splice(shown.length);
    shown.forEach((pattern, at) => {
      if (!pictures[at])
        patterns.append(
          h("div.columns", (pictures[at] = new Picture("The pattern and its blocks")).element, (trees[at] = h("div"))),
        );
      pictures[at].show(figures(schema, pattern));
      fill(trees[at] ?? patterns, tree(pattern));
    });
    const left =
      plan.patterns.length > shown.length &&
      h("p.note", `Showing ${shown.length} of ${counted(plan.patterns.length, "pattern")}.`);
    const boundary = h("span", h("i.swatch.boundary"), "boundary node, shared by a block and another stage");
    return shown.length > 0
      ? [
          left,
          legend(
            schema,
            shown.flatMap((it) => it.elements.flatMap((element) => element.homes ?? [])),
            boundary,
          ),
        ]
      : [h("p.note", "It has no pattern to search for.")];
  };
  const showPlans = latest(plans);
  const replan = () =>
    showPlans(async (signal) => {
      const body = explaining(form.subject());
      const found = await Promise.all(
        STRATEGIES.map((strategy) => ask<Plan>("explain", { ...body, strategy, offsets }, signal)),
      ).catch((error: unknown) => {
        if (!signal.aborted) [patterns, ...columns.map((it) => it.plan)].forEach((it) => (it.hidden = true));
        throw error;
      });
      [patterns, ...columns.map((it) => it.plan)].forEach((it) => (it.hidden = false));
      found.forEach((plan, at) =>
        fill(columns[at]?.plan ?? plans, h("p.summary", counted(plan.blocks.length, "remote block")), steps(plan)),
      );
      const plan = found[STRATEGIES.indexOf(drawn)];
      for (const { name, slider, value } of sliders.filter((it) => offsets[it.name] === undefined)) {
        const offset = plan?.offsets[name] ?? (drawn === "paper" ? 50 : 0);
        slider.value = String(Math.log10(offset + 1));
        fill(value, offset.toLocaleString("en"));
      }
      return plan ? draw(plan) : [];
    });
  let runs = 0;
  const measure = async () => {
    const turn = ++runs;
    const found = [];
    for (const { strategy } of columns) {
      found.push(
        await Promise.resolve()
          .then(() => run(form.subject(), { strategy, offsets, dry_run: true, trace: "messages" }))
          .catch((error: Error) => error),
      );
    }
    const scale = Math.max(
      0.1,
      ...found.flatMap((it) =>
        it instanceof Error ? [] : (it.trace?.messages.map((message) => message.answered_ms) ?? []),
      ),
    );
    found.forEach((it, at) => {
      const told =
        it instanceof Error ? [problem(it)] : [h("p.summary", cost(it)), it.trace && timeline(it.trace, scale)];
      if (turn === runs) fill(columns[at]?.messages ?? plans, h("h3", "Messages of a dry run"), told);
    });
  };
  const pick = choice("Strategy of the picture", STRATEGIES, drawn, (strategy) => {
    drawn = strategy;
    void replan();
  });
  const element = h(
    "div",
    h(
      "section.card",
      h(
        "div.bar",
        h("h2", "Pattern"),
        sliders.map((it) => it.element),
        pick,
      ),
      patterns,
      plans,
    ),
    h(
      "div.strategies",
      columns.map((it) => card(h("span", it.strategy, h("small", WAYS[it.strategy])), it.messages, it.plan)),
    ),
  );
  let timer = 0;
  const refresh = (hasChanged: boolean) => {
    clearTimeout(timer);
    runs++;
    columns.forEach((it) => fill(it.messages));
    timer = setTimeout(replan, hasChanged ? 250 : 0);
  };
  return { element, refresh, action: { label: "Time all three", run: measure } };
}
