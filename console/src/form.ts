// The form that says what is to be run: a statement, or a routine, with its arguments. All views share it.
//
// An argument is sent as untyped text, as on the command line, unless it looks like JSON.

import type { EditorView } from "@codemirror/view";
import type { Subject } from "./api";
import { announced, fill, h, input } from "./dom";
import { createEditor } from "./editor";
import { type Fields, type Json, type Parameter, type Routine, type Schema, isEdge } from "./model";
import { literal } from "./text";

/** The name after a `$`. */
const PARAMETER_NAME = /(?<=\$)[\p{L}_][\p{L}\d_]*/gu;
const LOOKS_LIKE_JSON = /^([[{"]|null$)/;

/** A statement that shows something of any application. */
function firstStatement(schema: Schema): string {
  const edges = schema.types.filter((type) => type.label && isEdge(type));
  const edge = edges.findLast((type) => type.home === schema.application) ?? edges[0];
  if (!edge) return "MATCH (a)\nRETURN a\nLIMIT 25";
  return `MATCH (a)-[e:${edge.label}]->(b)\nRETURN a, e, b\nLIMIT 25`;
}

function parseArgument(name: string, text: string): Json {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error(`The value of ${name} is not JSON.`);
  }
}

export class Form {
  readonly element: HTMLElement;
  onChange?: () => void;
  private readonly picker = document.createElement("select");
  private readonly fields = h("div.fields");
  private readonly editorHost = h("div");
  private readonly diagnostics = announced(h("p.problem"));
  private readonly editor: EditorView;
  /** What has been typed for each parameter. It outlasts the fields, which are made anew at each change. */
  private readonly texts = new Map<string, string>();
  private appliesToAll = false;

  constructor(
    private readonly schema: Schema,
    actionButton: HTMLElement,
  ) {
    this.picker.append(new Option("a statement", ""));
    for (const { kind, name } of schema.routines) this.picker.append(new Option(`${kind} ${name}`, name));
    this.picker.addEventListener("change", () => this.refresh());
    this.editor = createEditor(this.editorHost, schema, firstStatement(schema), {
      // With null for each, a statement can be checked before it has any values.
      params: () => Object.fromEntries(this.parameters().map(({ name }) => [name, null])),
      onChange: () => this.refresh(),
      onDiagnostics: (messages) => fill(this.diagnostics, messages.join("\n")),
    });
    const bar = h("div.bar", h("label", "Subject", this.picker), this.fields, actionButton);
    this.element = h("section.card.form", bar, this.editorHost, this.diagnostics);
  }

  /** It throws if an argument is malformed. */
  subject(): Subject {
    const { json, untyped } = this.arguments();
    const routine = this.routine();
    if (!routine) return { body: { query: this.statement(), params: json, untyped } };
    const all = routine.kind === "rule" && this.appliesToAll;
    return { name: routine.name, body: { args: json, untyped, all } };
  }

  private routine(): Routine | undefined {
    return this.schema.routines.find((routine) => routine.name === this.picker.value);
  }

  private statement(): string {
    return this.editor.state.doc.toString();
  }

  /** Those of a statement have no type. */
  private parameters(): Parameter[] {
    const routine = this.routine();
    if (routine) return routine.parameters;
    const names = new Set(this.statement().match(PARAMETER_NAME));
    return [...names].map((name) => ({ name, type: "", optional: false, default: null }));
  }

  /** An empty field gives no argument. */
  private arguments(): { json: Fields; untyped: Fields } {
    const json = new Map<string, Json>();
    const untyped = new Map<string, Json>();
    for (const { name, type } of this.parameters()) {
      const text = this.texts.get(name);
      if (!text) continue;
      if (type !== "String" && LOOKS_LIKE_JSON.test(text)) json.set(name, parseArgument(name, text));
      else untyped.set(name, text);
    }
    return { json: Object.fromEntries(json), untyped: Object.fromEntries(untyped) };
  }

  private refresh(): void {
    const routine = this.routine();
    const fields = this.parameters().map((parameter) => this.field(parameter));
    fill(this.fields, fields, routine?.kind === "rule" && this.allMatchesBox());
    this.editorHost.hidden = routine !== undefined;
    this.diagnostics.hidden = routine !== undefined;
    this.onChange?.();
  }

  private field(parameter: Parameter): HTMLElement {
    const { name, type } = parameter;
    const attributes = { name, placeholder: this.placeholder(parameter), value: this.texts.get(name) ?? "" };
    const field = input(attributes, ({ value }) => {
      this.texts.set(name, value);
      this.onChange?.();
    });
    return h("label", type ? `${name}: ${type}` : `$${name}`, field);
  }

  private placeholder(parameter: Parameter): string {
    if (parameter.optional) return literal(parameter.default);
    const alternatives = parameter.type.split(" | ");
    const isElement = this.schema.types.some((type) => alternatives.includes(type.name));
    return isElement ? "key or id" : "";
  }

  private allMatchesBox(): HTMLElement {
    const box = input({ type: "checkbox" }, ({ checked }) => {
      this.appliesToAll = checked;
      this.onChange?.();
    });
    box.checked = this.appliesToAll;
    return h("label.check", box, "all matches");
  }
}
