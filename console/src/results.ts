import { choice, counted, cut, fill, h, scrolling } from "./dom";
import { Explorer } from "./explorer";
import { tinted } from "./homes";
import { type Json, type Outcome, type Schema, isElement, show } from "./model";

const MOST_ROWS = 500;
const FORMS = ["Table", "Graph", "JSON"] as const;
let lastForm: (typeof FORMS)[number] = "Table";

function cell(value: Json): HTMLElement {
  const text = cut(show(value), 500);
  if (isElement(value)) return h("td", tinted(h("span.badge", text), value.home));
  return h(typeof value === "number" ? "td.number" : value === null ? "td.note" : "td", text);
}

export function table({ columns, rows }: Pick<Outcome, "columns" | "rows">): HTMLElement {
  const head = columns.map((name, at) => h(typeof rows[0]?.[at] === "number" ? "th.number" : "th", name));
  return scrolling(
    "Rows",
    h(
      "table",
      h("thead", h("tr", head)),
      h(
        "tbody",
        rows.slice(0, MOST_ROWS).map((row) => h("tr", row.map(cell))),
      ),
    ),
  );
}

export function cost({ stats }: Outcome): string {
  return stats
    ? `${counted(stats.round_trips, "round trip")}, ${stats.elapsed_ms.toFixed(1)} ms`
    : "the rest was not fetched";
}

export function results(schema: Schema, outcome: Outcome): HTMLElement {
  const { rows, columns, applied, stats } = outcome;
  if (!applied || columns.length === 0)
    return h(
      "section.card",
      h("p.summary", applied ? `Done: ${cost(outcome)}.` : "It did not apply, and nothing changed."),
    );
  const body = h("div");
  const left =
    rows.length > MOST_ROWS &&
    h("p.note", `Showing the first ${MOST_ROWS} of ${stats ? "" : "more than "}${counted(rows.length, "row")}.`);
  const draw = (form: typeof lastForm) => {
    lastForm = form;
    const json = () => cut(JSON.stringify({ ...outcome, rows: rows.slice(0, MOST_ROWS) }, null, 2), 500_000);
    if (form === "Graph") fill(body, new Explorer(schema, rows).element);
    else fill(body, left, form === "Table" ? table(outcome) : scrolling("JSON", h("pre", json())));
  };
  draw(lastForm);
  return h(
    "section.card",
    h(
      "div.bar",
      h("p.summary", `${counted(rows.length, "row")}, ${cost(outcome)}`),
      choice("Form of the result", FORMS, lastForm, draw),
    ),
    body,
  );
}
