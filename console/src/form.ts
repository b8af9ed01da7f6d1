import type { EditorView } from "@codemirror/view";
import type { Subject } from "./api";
import { fill, h, input, withAttributes } from "./dom";
import { editor } from "./editor";
import { type Fields, type Json, type Routine, type Schema, isEdge, show } from "./model";

function example(schema: Schema): string {
  const edges = schema.types.filter((it) => it.label && isEdge(it));
  const edge = edges.findLast((it) => it.home === schema.application) ?? edges[0];
  return edge ? `MATCH (a)-[e:${edge.label}]->(b)\nRETURN a, e, b\nLIMIT 25` : "MATCH (a)\nRETURN a\nLIMIT 25";
}

/** What is to be run: a statement, or a routine with its arguments. The views share it. */
export class Form {
  readonly element: HTMLElement;
  changed: () => unknown = () => undefined;
  private readonly picker = document.createElement("select");
  private readonly fields = h("div.fields");
  private readonly host = h("div");
  private readonly remarks = withAttributes(h("p.problem"), { role: "status" });
  private readonly editor: EditorView;
  private readonly values = new Map<string, string>();
  private isForAll = false;

  constructor(
    private readonly schema: Schema,
    actions: HTMLElement,
  ) {
    this.picker.append(
      new Option("a statement", ""),
      ...schema.routines.map((it) => new Option(`${it.kind} ${it.name}`, it.name)),
    );
    this.picker.addEventListener("change", () => this.refresh());
    this.editor = editor(this.host, schema, example(schema), {
      params: () => this.arguments("?"),
      changed: () => this.refresh(),
      diagnosed: (messages) => fill(this.remarks, messages.join("\n")),
    });
    this.element = h(
      "section.card.form",
      h("div.bar", h("label", "Subject", this.picker), this.fields, actions),
      this.host,
      this.remarks,
    );
  }

  get routine(): Routine | undefined {
    return this.schema.routines.find((it) => it.name === this.picker.value);
  }

  private parameters(): Routine["parameters"] {
    const names = new Set(this.editor.state.doc.toString().match(/(?<=\$)[\p{L}_][\p{L}\d_]*/gu));
    return this.routine?.parameters ?? [...names].map((name) => ({ name, type: "", optional: false, default: null }));
  }

  private refresh(): void {
    const field = ({ name, type, optional, default: usual }: Routine["parameters"][number]) => {
      const isElement = this.schema.types.some((it) => type.split(" | ").includes(it.name));
      const placeholder = optional ? show(usual, true) : isElement ? "key or id" : "";
      return h(
        "label",
        type ? `${name}: ${type}` : `$${name}`,
        input({ name, placeholder, value: this.values.get(name) ?? "" }, (it) => {
          this.values.set(name, it.value);
          this.changed();
        }),
      );
    };
    const all = input({ type: "checkbox" }, (it) => {
      this.isForAll = it.checked;
      this.changed();
    });
    all.checked = this.isForAll;
    fill(
      this.fields,
      this.parameters().map(field),
      this.routine?.kind === "rule" && h("label.check", all, "all matches"),
    );
    this.host.hidden = this.remarks.hidden = this.routine !== undefined;
    this.changed();
  }

  /** With `?`, null stands for each, so that a statement can be checked before it has any. */
  private arguments(sort: "json" | "text" | "?"): Fields {
    const entry = ({ name, type }: Routine["parameters"][number]): [string, Json][] => {
      const text = this.values.get(name) ?? "";
      if (sort === "?") return [[name, null]];
      if (text === "" || (sort === "json") !== (type !== "String" && /^([[{"]|null$)/.test(text))) return [];
      try {
        return [[name, sort === "json" ? JSON.parse(text) : text]];
      } catch {
        throw new Error(`The value of ${name} is not JSON.`);
      }
    };
    return Object.fromEntries(this.parameters().flatMap(entry));
  }

  subject(): Subject {
    const [routine, untyped] = [this.routine, this.arguments("text")];
    if (!routine) return { body: { query: this.editor.state.doc.toString(), params: this.arguments("json"), untyped } };
    return {
      name: routine.name,
      body: { args: this.arguments("json"), untyped, all: routine.kind === "rule" && this.isForAll },
    };
  }
}
