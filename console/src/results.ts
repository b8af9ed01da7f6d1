// The rows of an outcome as a table, a graph or JSON.

import { choice, fill, h, note, scrolling } from "./dom";
import { Explorer } from "./explorer";
import { tinted } from "./homes";
import { type Json, type Outcome, type Schema, isElement } from "./model";
import { counted, show, truncated } from "./text";

const MAX_ROWS = 500;
const MAX_CELL_LENGTH = 500;
const MAX_JSON_LENGTH = 500_000;

const DISPLAYS = ["Table", "Graph", "JSON"] as const;
type Display = (typeof DISPLAYS)[number];

/** The next result is shown as the last one was. */
let lastDisplay: Display = "Table";

function cell(value: Json): HTMLElement {
  const text = truncated(show(value), MAX_CELL_LENGTH);
  if (isElement(value)) return h("td", tinted(h("span.badge", text), value.home));
  if (typeof value === "number") return h("td.number", text);
  if (value === null) return h("td.note", text);
  return h("td", text);
}

export function table({ columns, rows }: Outcome): HTMLElement {
  const head = columns.map((name, index) => h(typeof rows[0]?.[index] === "number" ? "th.number" : "th", name));
  const body = rows.slice(0, MAX_ROWS).map((row) => h("tr", row.map(cell)));
  return scrolling("Rows", h("table", h("thead", h("tr", head)), h("tbody", body)));
}

function json(outcome: Outcome): HTMLElement {
  const text = JSON.stringify({ ...outcome, rows: outcome.rows.slice(0, MAX_ROWS) }, null, 2);
  return scrolling("JSON", h("pre", truncated(text, MAX_JSON_LENGTH)));
}

/** What a call cost, in words. */
export function cost({ stats }: Outcome): string {
  if (!stats) return "the rest was not fetched";
  return `${counted(stats.round_trips, "round trip")}, ${stats.elapsed_ms.toFixed(1)} ms`;
}

function noteOnHiddenRows({ rows, stats }: Outcome): HTMLElement | null {
  if (rows.length <= MAX_ROWS) return null;
  return note(`Showing the first ${MAX_ROWS} of ${stats ? "" : "more than "}${counted(rows.length, "row")}.`);
}

export function results(schema: Schema, outcome: Outcome): HTMLElement {
  if (!outcome.applied) return h("section.card", h("p.summary", "It did not apply, and nothing changed."));
  if (outcome.columns.length === 0) return h("section.card", h("p.summary", `Done: ${cost(outcome)}.`));

  const body = h("div");
  const draw = (display: Display) => {
    lastDisplay = display;
    if (display === "Graph") fill(body, new Explorer(schema, outcome.rows).element);
    else fill(body, noteOnHiddenRows(outcome), display === "Table" ? table(outcome) : json(outcome));
  };
  draw(lastDisplay);
  const summary = h("p.summary", `${counted(outcome.rows.length, "row")}, ${cost(outcome)}`);
  return h("section.card", h("div.bar", summary, choice("Form of the result", DISPLAYS, lastDisplay, draw)), body);
}
