// The elements of a result as a graph, which grows by a click on a node.
//
// A result names no ends of edges, so they are fetched with further queries. Each of those has a
// limit, and the note above the picture says when something is left out.

import { query } from "./api";
import { announced, button, fill, h, note, problem, scrolling } from "./dom";
import { elementFigure, legend } from "./figures";
import { badge, tinted } from "./homes";
import { type Element, type Json, type Schema, isEdge, isElement, typeOf } from "./model";
import { Picture } from "./picture";
import { caption, counted, show, truncated } from "./text";

/** The elements of the result that are shown. */
const MAX_ELEMENTS = 150;
/** The edges that are fetched for each type of them. */
const MAX_EDGES = 400;
/** Beyond this, a click adds nothing. */
const MAX_SHOWN = MAX_ELEMENTS + 2 * MAX_EDGES;
const EDGES_PER_CLICK = 25;

const MAX_CAPTION_LENGTH = 40;
const MAX_VALUE_LENGTH = 300;

/** An edge has its ends once they have been fetched. */
type ShownElement = Element & { from?: string; to?: string };

/** Finds the elements in a value, however deep they lie. */
function gatherElements(value: Json, found: Map<string, Element>): void {
  if (isElement(value)) {
    found.set(value.id, value);
  } else if (typeof value === "object" && value !== null) {
    for (const inner of Object.values(value)) gatherElements(inner, found);
  }
}

function nameOf(element: Element): string {
  return `${element.type} ${truncated(caption(element.attributes), MAX_CAPTION_LENGTH)}`;
}

export class Explorer {
  readonly element: HTMLElement;
  private readonly shown = new Map<string, ShownElement>();
  private readonly picture = new Picture("The result as a graph. The list beside it holds the same.", (id) =>
    this.choose(id),
  );
  /** A button for each node, since the keyboard cannot reach into the picture. */
  private readonly nodeList = scrolling("Nodes");
  private readonly details = h("div.side");
  private readonly legend = h("div");
  private readonly status = announced(h("p.note"));

  constructor(
    private readonly schema: Schema,
    rows: Json[][],
  ) {
    const found = new Map<string, Element>();
    gatherElements(rows, found);
    if (found.size === 0) {
      this.element = h("div", note("The result holds no nodes or edges. Return some, as in RETURN b, to see a graph."));
      return;
    }

    const first = [...found.values()].slice(0, MAX_ELEMENTS);
    for (const element of first) this.shown.set(element.id, element);
    this.status.textContent =
      first.length < found.size
        ? `Showing ${first.length} of ${counted(found.size, "element")}.`
        : "Click a node to add its edges.";
    const aside = h("div.aside", this.nodeList, this.details);
    this.element = h("div", this.status, h("div.explorer", this.picture.element, aside), this.legend);
    void this.connect(first)
      .catch((error: unknown) => fill(this.details, problem(error)))
      .finally(() => this.draw());
  }

  /** How a statement can name the element's type or, failing that, one of its supertypes. */
  private labelOf(element: Element): string | null {
    const type = typeOf(this.schema, element);
    if (!type) return null;
    const namedSupertype = this.schema.types.find((other) => other.label && type.supertypes.includes(other.id));
    return type.label ?? namedSupertype?.label ?? null;
  }

  private isEdge(element: Element): boolean {
    const type = typeOf(this.schema, element);
    return type !== undefined && isEdge(type);
  }

  /** The edge types that can have the element at any of these ends, as `a|b`. */
  private edgeLabelsAt(element: Element, ends: ("from" | "to")[]): string {
    const type = typeOf(this.schema, element);
    if (!type) return "";
    const ownIds = [type.id, ...type.supertypes];
    const labels = [];
    for (const edgeType of this.schema.types) {
      const idsAtEnds = ends.flatMap((end) => edgeType[end]);
      if (edgeType.label && idsAtEnds.some((id) => ownIds.includes(id))) labels.push(edgeType.label);
    }
    return labels.join("|");
  }

  /**
   * Adds the edges `e` that match, with their ends, and returns their number. In `match`, `x` is each of
   * the ids in turn, and `$seen` has the ids of all that is shown.
   */
  private async addEdges(match: string, ids: string[], limit: number): Promise<number> {
    const text = `UNWIND $ids AS x MATCH ${match} RETURN e, startNode(e), endNode(e) LIMIT ${limit}`;
    const { rows } = await query(text, { ids, seen: [...this.shown.keys()] });
    for (const [edge, from, to] of rows as [Element, Element, Element][]) {
      for (const end of [from, to]) {
        if (!this.shown.has(end.id)) this.shown.set(end.id, end);
      }
      this.shown.set(edge.id, { ...edge, from: from.id, to: to.id });
    }
    return rows.length;
  }

  /** Finds the ends of the result's edges, the roles of its relations, and the edges between its nodes. */
  private async connect(elements: Element[]): Promise<void> {
    for (const label of new Set(elements.map((element) => this.labelOf(element)))) {
      const group = elements.filter((element) => this.labelOf(element) === label);
      const [sample] = group;
      if (!label || !sample) continue;
      const ids = group.map((element) => element.id);
      if (this.isEdge(sample)) {
        await this.addEdges(`()-[e:${label}]->() WHERE id(e) = x`, ids, MAX_EDGES);
        continue;
      }

      const edgeLabels = this.edgeLabelsAt(sample, ["from"]);
      if (!edgeLabels) continue;
      let match = `(a:${label})-[e:${edgeLabels}]->(b) WHERE id(a) = x`;
      // A relation means nothing without its roles, so those may lead to new nodes.
      if (typeOf(this.schema, sample)?.kind !== "relation") match += " AND id(b) IN $seen";
      const added = await this.addEdges(match, ids, MAX_EDGES);
      if (added === MAX_EDGES) this.status.append(` Only ${MAX_EDGES} edges from ${sample.type} nodes are shown.`);
    }
  }

  private async choose(id: string): Promise<void> {
    const element = this.shown.get(id);
    if (!element) return;
    this.showDetails(element);
    try {
      await this.expand(element);
    } catch (error) {
      this.details.append(problem(error));
    }
  }

  private showDetails(element: Element): void {
    const list = h("dl", h("dt", "element"), h("dd", element.id));
    for (const [name, value] of Object.entries(element.attributes)) {
      list.append(h("dt", name), h("dd", truncated(show(value), MAX_VALUE_LENGTH)));
    }
    fill(this.details, h("h3", element.type, " ", badge(element.home)), list);
  }

  /** Adds some more of the edges at a node. */
  private async expand(node: Element): Promise<void> {
    const { id } = node;
    const label = this.labelOf(node);
    const edgeLabels = this.edgeLabelsAt(node, ["from", "to"]);
    if (!label || !edgeLabels || this.isEdge(node)) return;
    if (this.shown.size > MAX_SHOWN) {
      this.status.textContent = "The graph is full. Start from a narrower result to see more.";
      return;
    }

    const pattern = `(a:${label})-[e:${edgeLabels}]-()`;
    const { rows } = await query(`MATCH ${pattern} WHERE id(a) = $id RETURN count(e)`, { id });
    const total = Number(rows[0]?.[0]);
    await this.addEdges(`${pattern} WHERE id(a) = x AND NOT id(e) IN $seen`, [id], EDGES_PER_CLICK);

    const drawn = [...this.shown.values()].filter((edge) => edge.from === id || edge.to === id).length;
    this.status.textContent =
      drawn < total
        ? `Showing ${drawn} of the ${counted(total, "edge")} of ${nameOf(node)}. Click it again for more.`
        : `${nameOf(node)} has ${counted(total, "edge")}.`;
    this.draw(id);
  }

  private draw(chosenId?: string): void {
    const all = [...this.shown.values()];
    const nodes = all.filter((element) => element.from === undefined);
    const buttons = nodes.map((node) => {
      const chip = button(nameOf(node), () => this.choose(node.id), ".chip");
      return tinted(chip, node.home);
    });
    // The button that had the focus is replaced, so its successor takes the focus over.
    const hadFocus = this.nodeList.contains(document.activeElement);
    fill(this.nodeList, buttons);
    if (hadFocus) buttons[nodes.findIndex((node) => node.id === chosenId)]?.focus();

    const homes = all.map((element) => element.home);
    fill(this.legend, legend(this.schema, homes));
    // A picture that has left the page is destroyed.
    if (!this.element.isConnected) return;
    this.picture.show(all.map((element) => elementFigure(this.schema, element.id, element.home, element)));
  }
}
