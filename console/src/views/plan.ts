// The view that plans what the form says with all three strategies, side by side. A slider for each peer
// changes its remote offset, and a dry run of each plan shows its messages. Nothing here commits.

import { ask, explainBody, run } from "../api";
import { type Children, Slot, card, choice, fill, h, input, problem } from "../dom";
import type { Form } from "../form";
import type { Outcome, Plan, Schema } from "../model";
import { cost } from "../results";
import { counted, formatNumber } from "../text";
import { PatternPanels, stepList } from "./plan-parts";
import { timeline } from "./timeline";
import type { View } from "./view";

const STRATEGIES = ["naive", "paper", "auto"] as const;
type Strategy = (typeof STRATEGIES)[number];

const DESCRIPTIONS: Record<Strategy, string> = {
  naive: "a message for each remote step and candidate",
  paper: "each block once for each binding",
  auto: "each block once, with all its rows",
};

/** The offset with which the strategy `paper` plans, unless it is given one. */
const PAPER_OFFSET = 50;
/** The pause in typing after which the plans are made again. */
const REPLAN_DELAY_MS = 250;
/** The least time that the width of a timeline stands for. */
const MIN_SCALE_MS = 0.1;

/** The scale is logarithmic, from an offset of 0 to one of ten million. */
class OffsetSlider {
  readonly element: HTMLElement;
  private readonly slider: HTMLInputElement;
  private readonly output = h("output");

  constructor(
    readonly peer: string,
    onMove: (offset: number) => void,
  ) {
    const label = `Remote offset of ${peer}`;
    this.slider = input({ type: "range", min: 0, max: 7, step: 0.1, "aria-label": label }, ({ valueAsNumber }) => {
      const offset = Number((10 ** valueAsNumber - 1).toPrecision(2));
      fill(this.output, formatNumber(offset));
      onMove(offset);
    });
    this.element = h("label.slider", label, this.slider, this.output, h("span.note", "local steps"));
  }

  set(offset: number): void {
    this.slider.value = String(Math.log10(offset + 1));
    fill(this.output, formatNumber(offset));
  }
}

/** What is shown of one strategy. */
interface Column {
  strategy: Strategy;
  steps: HTMLElement;
  messages: HTMLElement;
}

export class PlanView implements View {
  readonly element: HTMLElement;
  readonly action = { label: "Time all three", run: () => this.timeAll() };
  private readonly columns: Column[] = STRATEGIES.map((strategy) => ({
    strategy,
    steps: h("div"),
    messages: h("div"),
  }));
  private readonly patterns: PatternPanels;
  /** It holds the legend of the patterns, or the reason why there is no plan. */
  private readonly footer = new Slot(h("div"));
  private readonly sliders: OffsetSlider[];
  /** The offsets of the peers whose sliders have been moved. */
  private readonly offsets: Record<string, number> = {};
  /** The strategy whose patterns are drawn. */
  private drawn: Strategy = "auto";
  /** It grows whenever timings that are under way become stale. */
  private generation = 0;
  private replanTimer = 0;

  constructor(
    schema: Schema,
    private readonly form: Form,
  ) {
    this.patterns = new PatternPanels(schema);
    this.sliders = schema.peers.map(({ name }) => new OffsetSlider(name, (offset) => this.setOffset(name, offset)));
    const picker = choice("Strategy of the picture", STRATEGIES, this.drawn, (strategy) => {
      this.drawn = strategy;
      this.replan();
    });
    const sliders = this.sliders.map((slider) => slider.element);
    const bar = h("div.bar", h("h2", "Pattern"), sliders, picker);
    const cards = this.columns.map(({ strategy, messages, steps }) =>
      card(h("span", strategy, h("small", DESCRIPTIONS[strategy])), messages, steps),
    );
    const top = h("section.card", bar, this.patterns.element, this.footer.element);
    this.element = h("div", top, h("div.strategies", cards));
  }

  onEnter(): void {
    this.startOver(0);
  }

  onFormChange(): void {
    this.startOver(REPLAN_DELAY_MS);
  }

  private startOver(delayMs: number): void {
    this.generation++;
    for (const column of this.columns) fill(column.messages);
    clearTimeout(this.replanTimer);
    this.replanTimer = setTimeout(() => this.replan(), delayMs);
  }

  private setOffset(peer: string, offset: number): void {
    this.offsets[peer] = offset;
    this.replan();
  }

  private replan(): void {
    void this.footer.show((signal) => this.showPlans(signal));
  }

  private async showPlans(signal: AbortSignal): Promise<Children> {
    const body = { ...explainBody(this.form.subject()), offsets: this.offsets };
    const requests = this.columns.map(async (column) => {
      const plan = await ask<Plan>("explain", { ...body, strategy: column.strategy }, signal);
      return { column, plan };
    });
    const parts = [this.patterns.element, ...this.columns.map((column) => column.steps)];
    let planned;
    try {
      planned = await Promise.all(requests);
    } catch (error) {
      // The old plans must not stand beside the error, unless newer ones are on their way.
      if (!signal.aborted) for (const part of parts) part.hidden = true;
      throw error;
    }

    for (const part of parts) part.hidden = false;
    let footer: Children = [];
    for (const { column, plan } of planned) {
      fill(column.steps, h("p.summary", counted(plan.blocks.length, "remote block")), stepList(plan));
      if (column.strategy === this.drawn) {
        this.showOffsets(plan);
        footer = this.patterns.show(plan.patterns);
      }
    }
    return footer;
  }

  /** A slider that has not been moved shows the offset that the planner has used. */
  private showOffsets(plan: Plan): void {
    const fallback = this.drawn === "paper" ? PAPER_OFFSET : 0;
    for (const slider of this.sliders) {
      if (this.offsets[slider.peer] === undefined) slider.set(plan.offsets[slider.peer] ?? fallback);
    }
  }

  /** The runs are made one after another, so that they do not slow each other down. */
  private async timeAll(): Promise<void> {
    const generation = ++this.generation;
    const runs = [];
    for (const column of this.columns) runs.push({ column, result: await this.dryRun(column.strategy) });
    if (generation !== this.generation) return;

    // All timelines have one scale, so that they can be compared.
    const messages = runs.flatMap(({ result }) => (result instanceof Error ? [] : (result.trace?.messages ?? [])));
    const scaleMs = Math.max(MIN_SCALE_MS, ...messages.map((message) => message.answered_ms));
    for (const { column, result } of runs) {
      const heading = h("h3", "Messages of a dry run");
      if (result instanceof Error) fill(column.messages, heading, problem(result));
      else
        fill(column.messages, heading, h("p.summary", cost(result)), result.trace && timeline(result.trace, scaleMs));
    }
  }

  private async dryRun(strategy: Strategy): Promise<Outcome | Error> {
    try {
      return await run(this.form.subject(), { strategy, offsets: this.offsets, dry_run: true, trace: "messages" });
    } catch (error) {
      return error as Error;
    }
  }
}
