import { query } from "./api";
import { button, counted, cut, fill, h, problem, scrolling } from "./dom";
import { badge, tinted } from "./homes";
import { type Element, type Json, type Schema, type State, caption, isEdge, isElement, show, typeOf } from "./model";
import { type Figure, Picture } from "./picture";

const MOST_NODES = 150;
const MOST_EDGES = 400;
/** The edges that one click adds. */
const EDGES_AT_ONCE = 25;

export function figure(schema: Schema, id: string, home: string, state: State, ...marks: string[]): Figure {
  const kind = typeOf(schema, { home, type: state.type })?.kind ?? "node";
  const isReference = home !== schema.application && state.from === undefined;
  const label = `${state.type}\n${caption(state.attributes)}`;
  return {
    id,
    home,
    label,
    from: state.from,
    to: state.to,
    marks: [kind, ...marks, ...(isReference ? ["reference"] : [])],
  };
}

export function legend(schema: Schema, homes: Iterable<string>, ...more: HTMLElement[]): HTMLElement {
  const entry = (home: string) => {
    const isOwn = home === schema.application;
    return h("span", tinted(h(isOwn ? "i.swatch" : "i.swatch.striped"), home), isOwn ? home : `reference to ${home}`);
  };
  return h("p.legend", [...new Set(homes)].sort().map(entry), more);
}

function gather(value: Json, found: Map<string, Element>): void {
  if (isElement(value)) found.set(value.id, value);
  else if (typeof value === "object" && value !== null) Object.values(value).forEach((it) => gather(it, found));
}

/** The elements of a result as a graph, which a click on a node makes grow. */
export class Explorer {
  readonly element: HTMLElement;
  private readonly shown = new Map<string, Element & { from?: string; to?: string }>();
  private readonly picture = new Picture("The result as a graph. The list beside it holds the same.", (id) =>
    this.choose(id),
  );
  private readonly side = h("div.side");
  private readonly list = scrolling("Nodes");
  private readonly foot = h("div");
  private readonly note = h("p.note");

  constructor(
    private readonly schema: Schema,
    rows: Json[][],
  ) {
    const found = new Map<string, Element>();
    gather(rows, found);
    const first = [...found.values()].slice(0, MOST_NODES);
    first.forEach((it) => this.shown.set(it.id, it));
    this.note.setAttribute("role", "status");
    this.note.textContent =
      first.length < found.size
        ? `Showing ${first.length} of ${counted(found.size, "element")}.`
        : "Click a node to add its edges.";
    this.element = h(
      "div",
      this.note,
      h("div.explorer", this.picture.element, h("div.aside", this.list, this.side)),
      this.foot,
    );
    if (first.length === 0)
      fill(
        this.element,
        h("p.note", "The result holds no nodes or edges. Return some, as in RETURN b, to see a graph."),
      );
    else
      void this.join(first)
        .catch((error: unknown) => fill(this.side, problem(error)))
        .finally(() => this.draw());
  }

  private label(it: Element): string | undefined {
    const type = typeOf(this.schema, it);
    return (
      type?.label ??
      this.schema.types.find((above) => above.label && type?.supertypes.includes(above.id))?.label ??
      undefined
    );
  }

  private hasEnds(it: Element): boolean {
    const type = typeOf(this.schema, it);
    return type !== undefined && isEdge(type);
  }

  private async addEdges(pattern: string, condition: string, ids: string[], limit: number): Promise<number> {
    const text = `UNWIND $ids AS x MATCH ${pattern} WHERE ${condition} RETURN e, startNode(e), endNode(e) LIMIT ${limit}`;
    const { rows } = await query(text, { ids, seen: [...this.shown.keys()] });
    for (const [edge, from, to] of rows as [Element, Element, Element][]) {
      [from, to].filter((end) => !this.shown.has(end.id)).forEach((end) => this.shown.set(end.id, end));
      this.shown.set(edge.id, { ...edge, from: from.id, to: to.id });
    }
    return rows.length;
  }

  /** The edge types that can have an element at the given ends. */
  private edgeLabels(it: Element, ends: ("from" | "to")[]): string {
    const type = typeOf(this.schema, it);
    const ids = [type?.id, ...(type?.supertypes ?? [])];
    return this.schema.types
      .filter((edge) => edge.label && ends.some((end) => edge[end].some((id) => ids.includes(id))))
      .map((edge) => edge.label)
      .join("|");
  }

  /** Finds the ends of the result's edges, the roles of its relations, and the edges between its nodes. */
  private async join(elements: Element[]): Promise<void> {
    for (const label of new Set(elements.map((it) => this.label(it)))) {
      const group = elements.filter((it) => this.label(it) === label);
      const [first, ids] = [group[0], group.map((it) => it.id)];
      if (!label || !first) continue;
      const edges = this.edgeLabels(first, ["from"]);
      const target = typeOf(this.schema, first)?.kind === "relation" ? "" : " AND id(b) IN $seen";
      if (this.hasEnds(first)) await this.addEdges(`()-[e:${label}]->()`, "id(e) = x", ids, MOST_EDGES);
      else if (
        edges &&
        (await this.addEdges(`(a:${label})-[e:${edges}]->(b)`, `id(a) = x${target}`, ids, MOST_EDGES)) === MOST_EDGES
      ) {
        this.note.append(` Only ${MOST_EDGES} edges from ${first.type} nodes are shown.`);
      }
    }
  }

  private async choose(id: string): Promise<void> {
    const it = this.shown.get(id);
    if (!it) return;
    const fields = Object.entries(it.attributes).flatMap(([name, value]) => [
      h("dt", name),
      h("dd", cut(show(value), 300)),
    ]);
    fill(this.side, h("h3", it.type, " ", badge(it.home)), h("dl", h("dt", "element"), h("dd", id), fields));
    const [label, edges] = [this.label(it), this.edgeLabels(it, ["from", "to"])];
    if (!label || !edges || this.hasEnds(it)) return;
    if (this.shown.size > MOST_NODES + 2 * MOST_EDGES) {
      this.note.textContent = "The graph is full. Start from a narrower result to see more.";
      return;
    }
    try {
      const pattern = `(a:${label})-[e:${edges}]-()`;
      const total = Number((await query(`MATCH ${pattern} WHERE id(a) = $id RETURN count(e)`, { id })).rows[0]?.[0]);
      await this.addEdges(pattern, "id(a) = x AND NOT id(e) IN $seen", [id], EDGES_AT_ONCE);
      const drawn = [...this.shown.values()].filter((edge) => edge.from === id || edge.to === id).length;
      const name = `${it.type} ${cut(caption(it.attributes), 40)}`;
      this.note.textContent =
        drawn < total
          ? `Showing ${drawn} of the ${counted(total, "edge")} of ${name}. Click it again for more.`
          : `${name} has ${counted(total, "edge")}.`;
      this.draw(id);
    } catch (error) {
      this.side.append(problem(error));
    }
  }

  private draw(chosen?: string): void {
    const [all, hadFocus] = [[...this.shown.values()], this.list.contains(document.activeElement)];
    const nodes = all.filter((it) => it.from === undefined);
    const buttons = nodes.map((it) =>
      tinted(
        button(`${it.type} ${cut(caption(it.attributes), 40)}`, () => this.choose(it.id), ".chip"),
        it.home,
      ),
    );
    fill(this.list, buttons);
    if (hadFocus) buttons[nodes.findIndex((it) => it.id === chosen)]?.focus();
    fill(
      this.foot,
      legend(
        this.schema,
        all.map((it) => it.home),
      ),
    );
    if (this.element.isConnected) this.picture.show(all.map((it) => figure(this.schema, it.id, it.home, it)));
  }
}
