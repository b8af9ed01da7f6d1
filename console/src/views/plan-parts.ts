// The parts of a plan as the page shows them: the pattern with its remote blocks, its search tree, and
// the steps.

import { type Children, fill, h, note, scrolling } from "../dom";
import { legend } from "../figures";
import { badge, tinted } from "../homes";
import type { Operation, Pattern, Plan, Schema } from "../model";
import { type Figure, Picture } from "../picture";
import { counted, formatNumber } from "../text";

const MAX_PATTERNS = 6;

/** Each element is labelled with the remote blocks that use it, which are counted from 1. */
function patternFigures(schema: Schema, pattern: Pattern): Figure[] {
  const remoteStages = [...pattern.stages.keys()].filter((stage) => pattern.stages[stage] !== schema.application);
  return pattern.elements.map(({ name, type, homes = [], stages = [], from, to }, index) => {
    const blocks = stages.map((stage) => remoteStages.indexOf(stage) + 1).filter((block) => block > 0);
    const home = (homes.length === 1 ? homes[0] : undefined) ?? schema.application;
    const isNode = from === undefined;

    // A name that starts with `_` is one that the compiler has made up.
    let label = isNode && !name?.startsWith("_") ? `${name}: ${type}` : type;
    if (blocks.length > 0) label += `\nblock ${blocks.join(", ")}`;

    const marks = [];
    if (isNode && home !== schema.application) marks.push("reference");
    // A boundary node is one that a remote block shares with another stage.
    if (isNode && blocks.length > 0 && stages.length > 1) marks.push("boundary");
    return { id: name ?? `region ${index}`, label, home, from, to, marks };
  });
}

function indentedLine(depth: number, home: string, ...children: Children): HTMLElement {
  const line = tinted(h("li", ...children), home);
  line.style.setProperty("--depth", String(depth));
  return line;
}

function operationLine({ operation, home, cost, depth }: Operation): HTMLElement {
  const roundedCost = h("small", `cost ${formatNumber(Number(cost.toFixed(1)))}`);
  return indentedLine(depth ?? 0, home, h("span.code", operation), " ", badge(home), roundedCost);
}

function searchTree({ operations }: Pattern): HTMLElement {
  const chosen = operations.filter(({ place }) => place !== null);
  chosen.sort((a, b) => Number(a.place) - Number(b.place));
  const others = operations.filter(({ place }) => place === null);
  const summary = h("summary", `${counted(others.length, "operation")} not chosen`);
  return h(
    "div",
    h("h3", "Search tree"),
    h("ul.tree", chosen.map(operationLine)),
    h("details", summary, h("ul.tree", others.map(operationLine))),
  );
}

/** If the steps belong to several routines, each of those gets a heading. */
export function stepList({ steps, sql }: Plan): HTMLElement {
  const hasSeveralRoutines = new Set(steps.map((step) => step.routine)).size > 1;
  const list = h("ol.steps");
  let lastRoutine;
  for (const { routine, home, depth, text } of steps) {
    if (hasSeveralRoutines && routine !== lastRoutine) list.append(h("li.heading", routine));
    lastRoutine = routine;
    list.append(indentedLine(depth, home, text.startsWith("remote block") ? h("b", `${home}: ${text}`) : text));
  }
  const statements = sql.map(({ home, text, guarantees }) =>
    h("details", h("summary", `SQL at ${home}`), h("pre", text), note(guarantees)),
  );
  return scrolling("Steps", list, statements);
}

/** A picture and a search tree for each pattern. The pictures outlast a plan, so that nothing jumps at the next. */
export class PatternPanels {
  readonly element = h("div");
  private readonly panels: { element: HTMLElement; picture: Picture; tree: HTMLElement }[] = [];

  constructor(private readonly schema: Schema) {}

  /** Returns the notes and the legend that go below the panels. */
  show(patterns: Pattern[]): Children {
    const shown = patterns.slice(0, MAX_PATTERNS);
    for (const surplus of this.panels.splice(shown.length)) surplus.element.remove();
    for (const [index, pattern] of shown.entries()) {
      const panel = this.panels[index] ?? this.addPanel();
      panel.picture.show(patternFigures(this.schema, pattern));
      fill(panel.tree, searchTree(pattern));
    }

    if (shown.length === 0) return [note("It has no pattern to search for.")];
    const homes = shown.flatMap((pattern) => pattern.elements).flatMap((element) => element.homes ?? []);
    const boundary = h("span", h("i.swatch.boundary"), "boundary node, shared by a block and another stage");
    return [
      patterns.length > shown.length && note(`Showing ${shown.length} of ${counted(patterns.length, "pattern")}.`),
      legend(this.schema, homes, [boundary]),
    ];
  }

  private addPanel() {
    const picture = new Picture("The pattern and its blocks");
    const tree = h("div");
    const panel = { element: h("div.columns", picture.element, tree), picture, tree };
    this.panels.push(panel);
    this.element.append(panel.element);
    return panel;
  }
}
