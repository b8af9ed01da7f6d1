// The first view: a card for each application, the types as a graph, and samples of any type.

import { query } from "../api";
import { type Children, Slot, button, card, fill, h, note } from "../dom";
import { legend } from "../figures";
import { badge, tinted } from "../homes";
import { type Peer, type Schema, type Status, type Type, isEdge } from "../model";
import { type Figure, Picture } from "../picture";
import { table } from "../results";
import { counted, formatNumber } from "../text";
import type { View } from "./view";

const SAMPLES = 10;
const MAX_TYPES = 150;
/** An edge type is drawn once for each pair of types at its ends, up to this many times. */
const MAX_PAIRS = 12;
/** In the id of a figure, this stands between the id of its type and what makes it unique. */
const ID_SEPARATOR = "\n";

export function health(peer: Peer): HTMLElement {
  if (!peer.connected) return h("span.health.down", "down");
  return h("span.health.up", `${peer.round_trip_ms?.toFixed(1)} ms`);
}

function typeFigures(schema: Schema, { id, name: label, home, kind, from, to }: Type): Figure[] {
  const pairs = from.flatMap((source) => to.map((target) => ({ from: source, to: target })));
  if (pairs.length === 0) {
    const marks = home === schema.application ? [kind] : [kind, "reference"];
    return [{ id, label, home, marks }];
  }
  // The first has the id of the type itself, so that other edge types can end at it.
  return pairs.slice(0, MAX_PAIRS).map((ends, index) => {
    const figureId = index === 0 ? id : id + ID_SEPARATOR + index;
    return { id: figureId, label, home, marks: [kind], ...ends };
  });
}

/** An arrow to each supertype among `types` that is not reached through another one. */
function supertypeFigures(type: Type, types: Type[]): Figure[] {
  const supertypes = types.filter((other) => type.supertypes.includes(other.id));
  const figures = [];
  for (const to of type.supertypes) {
    const isShown = supertypes.some((supertype) => supertype.id === to);
    const isIndirect = supertypes.some((supertype) => supertype.supertypes.includes(to));
    if (!isShown || isIndirect) continue;
    figures.push({
      id: type.id + ID_SEPARATOR + to,
      label: "",
      home: type.home,
      marks: ["extends"],
      from: type.id,
      to,
    });
  }
  return figures;
}

/** If there are too many types, the edge types are the first to be left out. */
function schemaFigures(schema: Schema): Figure[] {
  const types = schema.types.toSorted((a, b) => Number(isEdge(a)) - Number(isEdge(b))).slice(0, MAX_TYPES);
  const nodeTypes = types.filter((type) => !isEdge(type));
  return [
    ...types.flatMap((type) => typeFigures(schema, type)),
    ...nodeTypes.flatMap((type) => supertypeFigures(type, types)),
  ];
}

/** `exports` says in words what each name is. An attribute is named like `Book.title`. */
function describeExports(exports: Record<string, string>): string {
  const names = Object.keys(exports);
  const types = [];
  const routines = [];
  for (const [name, what] of Object.entries(exports)) {
    if (/ type|a role/.test(what)) {
      const prefix = `${name}.`;
      const attributes = names.filter((other) => other.startsWith(prefix)).map((other) => other.slice(prefix.length));
      types.push(attributes.length > 0 ? `${name} { ${attributes.join(", ")} }` : name);
    } else if (what === "granted") {
      routines.push(name);
    }
  }
  return [...types, ...routines].join(", ") || "nothing";
}

function sampleStatement(type: Type): string {
  const columns = isEdge(type) ? ["a AS source", "b AS target"] : [];
  for (const attribute of type.attributes) {
    const name = `\`${attribute.name.replaceAll("`", "``")}\``;
    columns.push(`x.${name} AS ${name}`);
  }
  const pattern = isEdge(type) ? `(a)-[x:${type.label}]->(b)` : `(x:${type.label})`;
  return `MATCH ${pattern} RETURN ${columns.join(", ") || "x AS element"} LIMIT ${SAMPLES}`;
}

function linkLines(peer: Peer): Children {
  const references = `${counted(peer.references, "reference")} to it, ${peer.referred} from it`;
  return [
    h("p", health(peer), ` at ${peer.address}; ${references}`),
    !peer.connected && peer.problem && h("p.problem", peer.problem),
    peer.mismatches.map((mismatch) => h("p.problem", mismatch)),
  ];
}

export class SystemView implements View {
  readonly element: HTMLElement;
  private readonly samples = new Slot(
    h("div", card("Samples", note("Click a type to see its attributes and some of its elements."))),
  );
  /** Where the number of elements of each own type goes, by the name of the type. */
  private readonly counts = new Map<string, HTMLElement>();
  /** Where the status of each application goes, by its name. */
  private readonly statuses = new Map<string, HTMLElement>();

  constructor(private readonly schema: Schema) {
    const names = [schema.application, ...schema.peers.map((peer) => peer.name)];
    const applications = names.map((name) => this.applicationCard(name));
    const columns = h("div.columns", this.typesCard(), this.samples.element);
    this.element = h("div", h("div.applications", applications), columns);
  }

  update(status: Status): void {
    for (const [name, place] of this.counts) {
      const count = status.counts[name];
      fill(place, count !== undefined && formatNumber(count));
    }
    const total = Object.values(status.counts).reduce((sum, count) => sum + count, 0);
    const doubts = status.in_doubt.map(({ id, waits_for }) =>
      h("p.problem", `In doubt: ${id} waits for ${waits_for}.`),
    );
    this.showStatus(this.schema.application, [h("p", counted(total, "element")), doubts]);
    for (const peer of status.peers) this.showStatus(peer.name, linkLines(peer));
  }

  private showStatus(application: string, lines: Children): void {
    const place = this.statuses.get(application);
    if (place) fill(place, ...lines);
  }

  private applicationCard(name: string): HTMLElement {
    const { application, types, peers } = this.schema;
    const peer = peers.find((other) => other.name === name);
    const title = h("span", name, h("small", peer ? "peer" : "this application"));
    const status = h("div");
    this.statuses.set(name, status);
    const chips = types.filter((type) => type.home === name).map((type) => this.typeChip(type));
    const exports =
      peer && h("p", h("span.note", `${application} exports to it: `), h("span.code", describeExports(peer.exports)));
    return tinted(card(title, status, h("div.chips", chips), exports), name);
  }

  private typeChip(type: Type): HTMLElement {
    const chip = button(type.name, () => this.choose(type), ".chip");
    if (type.home === this.schema.application) this.counts.set(type.name, chip.appendChild(h("small")));
    return tinted(chip, type.home);
  }

  private typesCard(): HTMLElement {
    const { types } = this.schema;
    const picture = new Picture("The types as a graph", (figureId) => {
      const [typeId] = figureId.split(ID_SEPARATOR);
      const type = types.find(({ id }) => id === typeId);
      if (type) this.choose(type);
    });
    picture.show(schemaFigures(this.schema));
    const leftOut = types.length > MAX_TYPES && note(`Showing ${MAX_TYPES} of ${counted(types.length, "type")}.`);
    const homes = types.map((type) => type.home);
    return card("Types", leftOut, picture.element, legend(this.schema, homes));
  }

  private choose(type: Type): void {
    void this.samples.show(async (signal) => {
      const title = h("span", `${type.kind} ${type.name} `, badge(type.home));
      const attributes = type.attributes.map(
        ({ key, name, type, optional }) => `${key ? "key " : ""}${name}: ${type}${optional ? "?" : ""}`,
      );
      return [card(title, h("p.code", attributes.join(", ")), await this.fetchSamples(type, signal))];
    });
  }

  private async fetchSamples(type: Type, signal: AbortSignal): Promise<HTMLElement[]> {
    if (type.label === null) return [note(`${this.schema.application} does not use it by name.`)];
    const outcome = await query(sampleStatement(type), {}, signal);
    if (outcome.rows.length === 0) return [note("It has no elements.")];
    return [note(`Up to ${SAMPLES} of its elements:`), table(outcome)];
  }
}
