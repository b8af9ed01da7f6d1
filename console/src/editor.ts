// The editor for a statement. It highlights and completes by a rough look at the text, and leaves all
// checking to the application.

import type { Completion, CompletionContext, CompletionResult } from "@codemirror/autocomplete";
import { autocompletion, closeBrackets } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { HighlightStyle, StreamLanguage, bracketMatching, syntaxHighlighting } from "@codemirror/language";
import { type Diagnostic, linter } from "@codemirror/lint";
import { EditorView, keymap, lineNumbers } from "@codemirror/view";
import { tags } from "@lezer/highlight";
import { Failure, ask } from "./api";
import type { Fields, Schema } from "./model";

/** The pause in typing after which the statement is checked. */
const CHECK_DELAY_MS = 300;

const KEYWORDS = `
  MATCH OPTIONAL DIFFERENT NODES WHERE RETURN WITH UNWIND CREATE MERGE SET DELETE DETACH CALL YIELD
  ORDER BY ASC DESC SKIP LIMIT DISTINCT UNION ALL EXISTS COUNT COLLECT FORALL SATISFY FOREACH REDIRECT
  RETYPE COPY ASSERT MAXIMAL SHORTEST AND OR XOR NOT AS IN IS NULL TRUE FALSE CASE WHEN THEN ELSE END
  CONTAINS STARTS ENDS`
  .trim()
  .split(/\s+/);

const COMMENT = /^(\/\/.*|\/\*.*?\*\/)/;
const STRING = /^(['"])(\\.|(?!\1).)*\1?/;
const NUMBER_OR_PARAMETER = /^(\d+(\.\d+)?|\$\w+)/;
const NAME = /^([\p{L}_][\p{L}\d_]*|`[^`]*`?)/u;

// What the text before a word ends in tells what the word may be.
/** As in `(b:`, `[:` and `Book|`. */
const BEFORE_TYPE = /[([]\w*:$|\|$/;
/** As in `b.` and `{`. */
const BEFORE_ATTRIBUTE = /[\p{L}_]\w*\.$|\{$/u;
const BEFORE_ROUTINE = /call\s+$/i;

const language = StreamLanguage.define({
  token(stream) {
    const before = stream.string[stream.pos - 1];
    if (stream.match(COMMENT)) return "comment";
    if (stream.match(STRING)) return "string";
    if (stream.match(NUMBER_OR_PARAMETER)) return "number";
    if (stream.match(NAME)) {
      if (before === ":" || before === "|") return "typeName";
      const isKeyword = before !== "." && KEYWORDS.includes(stream.current().toUpperCase());
      return isKeyword ? "keyword" : null;
    }
    stream.next();
    return null;
  },
});

const highlights = HighlightStyle.define([
  { tag: tags.keyword, color: "var(--accent)", fontWeight: "600" },
  { tag: tags.typeName, color: "var(--type)" },
  { tag: [tags.string, tags.number], color: "var(--updated)" },
  { tag: tags.comment, color: "var(--soft)" },
]);

const theme = EditorView.theme({
  "&": {
    minHeight: "5.5em",
    maxHeight: "18em",
    border: "1px solid var(--line)",
    borderRadius: "6px",
    background: "var(--page)",
  },
  "&.cm-focused": { outline: "2px solid var(--accent)" },
  ".cm-scroller": { fontFamily: "var(--mono)" },
  ".cm-content": { caretColor: "var(--text)", minHeight: "5.5em" },
  ".cm-gutters": { background: "transparent", color: "var(--soft)", border: "none" },
  ".cm-tooltip": { background: "var(--card)", border: "1px solid var(--line)" },
});

function plainCompletions(labels: string[]): Completion[] {
  return [...new Set(labels)].map((label) => ({ label }));
}

/** After `b.`, they are those of the type that the statement gives `b`, as in `(b:Book`. Else they are all. */
function attributeNames(schema: Schema, before: string, statement: string): string[] {
  const variable = /(\w+)\.$/.exec(before)?.[1];
  const label = variable && new RegExp(`[([]${variable}:(\\w+)`).exec(statement)?.[1];
  const types = label ? schema.types.filter((type) => type.label === label) : schema.types;
  return types.flatMap((type) => type.attributes.map((attribute) => attribute.name));
}

function complete(schema: Schema, context: CompletionContext): CompletionResult | null {
  const word = context.matchBefore(/[\p{L}\d_]*/u);
  const from = word?.from ?? context.pos;
  const before = context.state.sliceDoc(0, from);
  if (BEFORE_TYPE.test(before)) {
    const options = schema.types.flatMap(({ label, home }) => (label ? [{ label, detail: home }] : []));
    return { from, options };
  }
  if (BEFORE_ATTRIBUTE.test(before)) {
    const names = attributeNames(schema, before, context.state.doc.toString());
    return { from, options: plainCompletions(names) };
  }
  const routines = schema.routines.map((routine) => ({ label: routine.name, detail: routine.kind }));
  if (BEFORE_ROUTINE.test(before)) return { from, options: routines };

  // A single letter is most likely a variable.
  const isWanted = context.explicit || context.pos - from > 1;
  if (!isWanted) return null;
  return { from, options: [...plainCompletions([...KEYWORDS, ...schema.functions]), ...routines] };
}

/** The application counts bytes of UTF-8, and the editor counts units of UTF-16. */
function positionOf(text: string, byteOffset: number): number {
  const bytesBefore = new TextEncoder().encode(text).slice(0, byteOffset);
  return Math.min(text.length, new TextDecoder().decode(bytesBefore).length);
}

/** Has the application plan the statement, which checks it and runs nothing. */
async function diagnose(text: string, params: Fields): Promise<Diagnostic[]> {
  if (text.trim() === "") return [];
  try {
    await ask("explain", { query: text, params });
    return [];
  } catch (error) {
    if (!(error instanceof Failure)) return [];
    return error.diagnostics.map(({ severity, message, help, span: [start, end] }) => ({
      severity,
      from: positionOf(text, start),
      to: positionOf(text, end),
      message: help ? `${message}: ${help}` : message,
    }));
  }
}

export interface EditorOwner {
  /** The parameters with which the statement is checked. */
  params(): Fields;
  onChange(): void;
  onDiagnostics(messages: string[]): void;
}

/** It lives in a shadow root, where CodeMirror needs no inline style sheet. The page's policy forbids those. */
export function createEditor(host: HTMLElement, schema: Schema, text: string, owner: EditorOwner): EditorView {
  const root = host.attachShadow({ mode: "open" });
  const check = async (view: EditorView) => {
    const diagnostics = await diagnose(view.state.doc.toString(), owner.params());
    owner.onDiagnostics(diagnostics.map((diagnostic) => diagnostic.message));
    return diagnostics;
  };
  // Ctrl+Enter belongs to the form, and runs the statement.
  const keys = defaultKeymap.filter((binding) => binding.key !== "Mod-Enter");
  const extensions = [
    language,
    syntaxHighlighting(highlights),
    theme,
    lineNumbers(),
    history(),
    bracketMatching(),
    closeBrackets(),
    EditorView.lineWrapping,
    keymap.of([...keys, ...historyKeymap]),
    autocompletion({ override: [(context) => complete(schema, context)], icons: false }),
    linter(check, { delay: CHECK_DELAY_MS }),
    EditorView.contentAttributes.of({ "aria-label": "Statement" }),
    EditorView.updateListener.of((update) => {
      if (update.docChanged) owner.onChange();
    }),
  ];
  return new EditorView({ doc: text, parent: root, root, extensions });
}
