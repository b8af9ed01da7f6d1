// The objects of the HTTP API, as far as the console reads them. `/v1/openapi.json` describes them.

// An integer beyond 2^53 is a string here.
export type Json = null | boolean | number | string | Json[] | { [name: string]: Json };
export type Fields = Record<string, Json>;

export type Element = { id: string; type: string; home: string; attributes: Fields };

export interface Type {
  /** Its name after that of its home, as in `Publisher.Book`. */
  id: string;
  name: string;
  home: string;
  /** How a statement writes it, if this application can name it at all. */
  label: string | null;
  kind: "node" | "relation" | "edge" | "role" | "containment";
  abstract: boolean;
  supertypes: string[];
  attributes: { name: string; type: string; key: boolean; optional: boolean }[];
  /** The ids of the types at which its edges may start, and end. */
  from: string[];
  to: string[];
}

export interface Parameter {
  name: string;
  type: string;
  optional: boolean;
  default: Json;
}

export interface Routine {
  name: string;
  kind: string;
  writes: boolean;
  parameters: Parameter[];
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

/** An element at one moment. Only an edge has ends. */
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

/** The changes of a step, or of a whole call. */
export interface Report {
  changes: Change[];
  /** How many more there were. */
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
  /** There were more steps or messages than it holds. */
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

export interface Operation {
  operation: string;
  home: string;
  cost: number;
  chosen: number | null;
  /** Its line in the search tree, or null if it is not chosen. */
  place: number | null;
  depth: number | null;
}

export interface PatternElement {
  name: string | null;
  type: string;
  homes?: string[];
  /** The indexes of the stages that use it. */
  stages?: number[];
  from?: string;
  to?: string;
}

export interface Pattern {
  routine: string;
  operations: Operation[];
  elements: PatternElement[];
  /** The home of each stage. */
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
  /** Its start and its end, in bytes of UTF-8. */
  span: [number, number];
}

export function isEdge(type: Type): boolean {
  return type.from.length + type.to.length > 0;
}

/** The server writes the fields of an element in this order. */
export function isElement(value: Json): value is Element {
  return typeof value === "object" && value !== null && Object.keys(value).join() === "id,type,home,attributes";
}

export function typeOf(schema: Schema, element: { home: string; type: string }): Type | undefined {
  return schema.types.find((type) => type.home === element.home && type.name === element.type);
}
