/** The objects of the HTTP API. */
export type Json = null | boolean | number | string | Json[] | { [name: string]: Json };
export type Fields = Record<string, Json>;

export type Element = { id: string; type: string; home: string; attributes: Fields };

export interface Type {
  id: string;
  name: string;
  home: string;
  label: string | null;
  kind: "node" | "relation" | "edge" | "role" | "containment";
  abstract: boolean;
  supertypes: string[];
  attributes: { name: string; type: string; key: boolean; optional: boolean }[];
  from: string[];
  to: string[];
}

export interface Routine {
  name: string;
  kind: string;
  writes: boolean;
  parameters: { name: string; type: string; optional: boolean; default: Json }[];
}

export interface Schema {
  application: string;
  types: Type[];
  routines: Routine[];
  functions: string[];
  peers: { name: string; exports: Record<string, string> }[];
}

export interface Peer {
  name: string;
  address: string;
  connected: boolean;
  round_trip_ms: number | null;
  problem: string | null;
  references: number;
  referred: number;
  mismatches: string[];
}

export interface Status {
  counts: Record<string, number>;
  peers: Peer[];
  in_doubt: { id: string; waits_for: string }[];
}

export interface State {
  type: string;
  attributes: Fields;
  from?: string;
  to?: string;
}

export interface Change {
  change: "created" | "updated" | "deleted";
  id: string;
  home: string;
  before: State | null;
  after: State | null;
}

export interface Report {
  changes: Change[];
  omitted: number;
}

export interface Step extends Report {
  kind: "rule" | "backtrack" | "write";
  rule: string | null;
  match: { name: string; element: Element; from?: string; to?: string }[];
}

export interface Message {
  to: string;
  sent_ms: number;
  answered_ms: number;
  work: string[];
  rows_sent: number;
  rows_received: number;
  bytes: number;
}

export interface Trace extends Report {
  steps: Step[];
  messages: Message[];
  cut: boolean;
}

export interface Outcome {
  applied: boolean;
  columns: string[];
  rows: Json[][];
  /** Absent if the rest of a long answer was left unread. */
  stats?: { round_trips: number; bytes: number; elapsed_ms: number };
  trace?: Trace;
}

export interface Pattern {
  routine: string;
  operations: {
    operation: string;
    home: string;
    cost: number;
    chosen: number | null;
    place: number | null;
    depth: number | null;
  }[];
  elements: { name: string | null; type: string; homes?: string[]; stages?: number[]; from?: string; to?: string }[];
  stages: string[];
}

export interface Plan {
  offsets: Record<string, number | null>;
  patterns: Pattern[];
  steps: { routine: string; home: string; depth: number; text: string }[];
  blocks: { home: string; waits: boolean }[];
  sql: { home: string; text: string; guarantees: string }[];
}

export interface Diagnostic {
  severity: "error" | "warning";
  message: string;
  help: string | null;
  span: [number, number];
}

export const isEdge = (type: Type): boolean => type.from.length + type.to.length > 0;

export const isElement = (value: Json): value is Element =>
  typeof value === "object" && value !== null && Object.keys(value).join() === "id,type,home,attributes";

export const typeOf = (schema: Schema, it: { home: string; type: string }): Type | undefined =>
  schema.types.find((type) => type.home === it.home && type.name === it.type);

/** A whole number that JavaScript cannot hold is parsed as its digits. */
export function show(value: Json, isInner = false): string {
  if (typeof value === "string") return isInner ? `'${value}'` : value;
  if (Array.isArray(value))
    return `[${value
      .slice(0, 100)
      .map((it) => show(it, true))
      .join(", ")}${value.length > 100 ? ", …" : ""}]`;
  if (isElement(value))
    return `${value.type} ${Object.keys(value.attributes).length > 0 ? show(value.attributes) : value.id}`;
  if (typeof value !== "object" || value === null) return String(value);
  return `{${Object.entries(value)
    .map(([name, it]) => `${name}: ${show(it, true)}`)
    .join(", ")}}`;
}

/** The attribute by which people would know an element. */
export function caption(attributes: Fields): string {
  const values = Object.values(attributes).filter((it) => it !== null);
  return show(attributes.name ?? attributes.title ?? values.find((it) => typeof it === "string") ?? values[0] ?? "");
}
