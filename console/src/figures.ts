// Elements of the graph as figures of a picture, and the legend that explains their colours.

import { h } from "./dom";
import { tinted } from "./homes";
import { type Schema, type State, typeOf } from "./model";
import type { Figure } from "./picture";
import { caption } from "./text";

/** A node of another application is drawn as a reference. */
export function elementFigure(schema: Schema, id: string, home: string, state: State): Figure {
  const { type, attributes, from, to } = state;
  const marks: string[] = [typeOf(schema, { home, type })?.kind ?? "node"];
  if (home !== schema.application && from === undefined) marks.push("reference");
  return { id, home, label: `${type}\n${caption(attributes)}`, from, to, marks };
}

/** An entry for each of the homes, and then the further ones. */
export function legend(schema: Schema, homes: string[], further: HTMLElement[] = []): HTMLElement {
  const entries = [...new Set(homes)].sort().map((home) => {
    if (home === schema.application) return h("span", tinted(h("i.swatch"), home), home);
    return h("span", tinted(h("i.swatch.striped"), home), `reference to ${home}`);
  });
  return h("p.legend", entries, further);
}
