import { type CompletionContext, type CompletionResult, autocompletion, closeBrackets } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { HighlightStyle, StreamLanguage, bracketMatching, syntaxHighlighting } from "@codemirror/language";
import { type Diagnostic, linter } from "@codemirror/lint";
import { EditorView, keymap, lineNumbers } from "@codemirror/view";
import { tags } from "@lezer/highlight";
import { Failure, ask } from "./api";
import type { Fields, Schema } from "./model";

const KEYWORDS =
  `MATCH OPTIONAL DIFFERENT NODES WHERE RETURN WITH UNWIND CREATE MERGE SET DELETE DETACH CALL YIELD ORDER BY ASC DESC SKIP
  LIMIT DISTINCT UNION ALL EXISTS COUNT COLLECT FORALL SATISFY FOREACH REDIRECT RETYPE COPY ASSERT MAXIMAL SHORTEST AND OR XOR NOT AS IN IS
  NULL TRUE FALSE CASE WHEN THEN ELSE END CONTAINS STARTS ENDS`.split(/\s+/);

const language = StreamLanguage.define({
  token(stream) {
    const before = stream.string[stream.pos - 1];
    if (stream.match(/^(\/\/.*|\/\*.*?\*\/)/)) return "comment";
    if (stream.match(/^(['"])(\\.|(?!\1).)*\1?/)) return "string";
    if (stream.match(/^(\d+(\.\d+)?|\$\w+)/)) return "number";
    if (stream.match(/^([\p{L}_][\p{L}\d_]*|`[^`]*`?)/u)) {
      if (before === ":" || before === "|") return "typeName";
      return before !== "." && KEYWORDS.includes(stream.current().toUpperCase()) ? "keyword" : null;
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

function completions(schema: Schema, context: CompletionContext): CompletionResult | null {
  const word = context.matchBefore(/[\p{L}\d_]*/u);
  const before = context.state.sliceDoc(0, word?.from);
  const options = (labels: string[], detail?: string) => [...new Set(labels)].map((label) => ({ label, detail }));
  const from = word?.from ?? context.pos;
  if (/[([]\w*:$|\|$/.test(before))
    return { from, options: schema.types.flatMap((it) => (it.label ? options([it.label], it.home) : [])) };
  if (/[\p{L}_]\w*\.$|\{$/u.test(before)) {
    const label = new RegExp(`[([]${/(\w+)\.$/.exec(before)?.[1]}:(\\w+)`).exec(context.state.doc.toString())?.[1];
    const types = schema.types.filter((it) => label === undefined || it.label === label);
    return { from, options: options(types.flatMap((it) => it.attributes.map((attribute) => attribute.name))) };
  }
  const routines = schema.routines.flatMap((it) => options([it.name], it.kind));
  if (/call\s+$/i.test(before)) return { from, options: routines };
  return context.explicit || (word?.text.length ?? 0) > 1
    ? { from, options: [...options([...KEYWORDS, ...schema.functions]), ...routines] }
    : null;
}

/** The application checks the statement. Its places count bytes. */
async function diagnose(text: string, params: Fields): Promise<Diagnostic[]> {
  const error = text.trim() && (await ask("explain", { query: text, params }).catch((it: unknown) => it));
  const place = (bytes: number) =>
    Math.min(text.length, new TextDecoder().decode(new TextEncoder().encode(text).slice(0, bytes)).length);
  return (error instanceof Failure ? error.diagnostics : []).map(({ severity, message, help, span }) => ({
    severity,
    from: place(span[0]),
    to: place(span[1]),
    message: help ? `${message}: ${help}` : message,
  }));
}

export interface Listener {
  params(): Fields;
  changed(): void;
  diagnosed(messages: string[]): void;
}

/** It lives in a shadow root, where CodeMirror needs no inline style sheet. */
export function editor(host: HTMLElement, schema: Schema, text: string, listener: Listener): EditorView {
  const root = host.attachShadow({ mode: "open" });
  const check = async (view: EditorView) => {
    const found = await diagnose(view.state.doc.toString(), listener.params());
    listener.diagnosed(found.map((it) => it.message));
    return found;
  };
  const extensions = [
    [
      language,
      syntaxHighlighting(highlights),
      theme,
      lineNumbers(),
      history(),
      bracketMatching(),
      closeBrackets(),
      EditorView.lineWrapping,
    ],
    keymap.of([...defaultKeymap.filter((binding) => binding.key !== "Mod-Enter"), ...historyKeymap]),
    autocompletion({ override: [(context) => completions(schema, context)], icons: false }),
    linter(check, { delay: 300 }),
    EditorView.contentAttributes.of({ "aria-label": "Statement" }),
    EditorView.updateListener.of((update) => update.docChanged && listener.changed()),
  ];
  return new EditorView({ doc: text, parent: root, root, extensions });
}
