import { query } from "../api";
import { button, card, counted, fill, h, latest } from "../dom";
import { legend } from "../explorer";
import { badge, tinted } from "../homes";
import { type Peer, type Schema, type Status, type Type, isEdge } from "../model";
import { type Figure, Picture } from "../picture";
import { table } from "../results";
import type { View } from "./view";

const SAMPLES = 10;
const MOST_TYPES = 150;

export function health(peer: Peer): HTMLElement {
  return h(
    peer.connected ? "span.health.up" : "span.health.down",
    peer.connected ? `${peer.round_trip_ms?.toFixed(1)} ms` : "down",
  );
}

function figures(schema: Schema): Figure[] {
  const types = schema.types.toSorted((a, b) => Number(isEdge(a)) - Number(isEdge(b))).slice(0, MOST_TYPES);
  const own = ({ id, name: label, home, kind, from, to }: Type): Figure[] => {
    const pairs = from.flatMap((source) => to.map((target) => ({ from: source, to: target })));
    if (pairs.length === 0)
      return [{ id, label, home, marks: [kind, ...(home === schema.application ? [] : ["reference"])] }];
    return pairs
      .slice(0, 12)
      .map((ends, at) => ({ id: at === 0 ? id : `${id}\n${at}`, label, home, marks: [kind], ...ends }));
  };
  const isDirect = (type: Type, id: string) =>
    !types.some((it) => type.supertypes.includes(it.id) && it.supertypes.includes(id));
  const above = (type: Type) =>
    type.supertypes
      .filter((id) => isDirect(type, id) && types.some((it) => it.id === id))
      .map((to) => ({ id: `${type.id}\n${to}`, label: "", home: type.home, marks: ["extends"], from: type.id, to }));
  return [...types.flatMap(own), ...types.filter((it) => !isEdge(it)).flatMap(above)];
}

function interfaceOf(exports: Record<string, string>): string {
  const names = Object.keys(exports);
  const attributes = (name: string) =>
    names.filter((it) => it.startsWith(`${name}.`)).map((it) => it.slice(name.length + 1));
  const shown = names
    .filter((name) => / type|a role/.test(exports[name] ?? ""))
    .map((name) => `${name} { ${attributes(name).join(", ")} }`.replace(" {  }", ""));
  return [...shown, ...names.filter((name) => exports[name] === "granted")].join(", ") || "nothing";
}

export function systemView(schema: Schema): View & { update: (status: Status) => void } {
  const samples = h(
    "div",
    card("Samples", h("p.note", "Click a type to see its attributes and some of its elements.")),
  );
  const showSamples = latest(samples);
  const choose = (type: Type | undefined) =>
    type &&
    showSamples(async (signal) => {
      const members = type.attributes.map(
        (it) => `${it.key ? "key " : ""}${it.name}: ${it.type}${it.optional ? "?" : ""}`,
      );
      const columns = type.attributes
        .map((it) => `\`${it.name.replaceAll("`", "``")}\``)
        .map((name) => `x.${name} AS ${name}`);
      const [pattern, ends] = isEdge(type)
        ? [`(a)-[x:${type.label}]->(b)`, ["a AS source", "b AS target"]]
        : [`(x:${type.label})`, []];
      const text = `MATCH ${pattern} RETURN ${[...ends, ...columns].join(", ") || "x AS element"} LIMIT ${SAMPLES}`;
      const found = type.label === null ? undefined : await query(text, {}, signal);
      const note = found
        ? found.rows.length
          ? `Up to ${SAMPLES} of its elements:`
          : "It has no elements."
        : `${schema.application} does not use it by name.`;
      return [
        card(
          h("span", `${type.kind} ${type.name} `, badge(type.home)),
          h("p.code", members.join(", ")),
          h("p.note", note),
          found?.rows.length ? table(found) : null,
        ),
      ];
    });
  const [counts, links] = [new Map<string, HTMLElement>(), new Map<string, HTMLElement>()];
  const chip = (type: Type) => {
    const made = tinted(
      button(type.name, () => choose(type), ".chip"),
      type.home,
    );
    if (type.home === schema.application) counts.set(type.name, made.appendChild(h("small")));
    return made;
  };
  const application = (name: string) => {
    const [types, peer, link] = [
      schema.types.filter((it) => it.home === name),
      schema.peers.find((it) => it.name === name),
      h("div"),
    ];
    links.set(name, link);
    const offered =
      peer &&
      h("p", h("span.note", `${schema.application} exports to it: `), h("span.code", interfaceOf(peer.exports)));
    return tinted(
      card(
        h("span", name, h("small", peer ? "peer" : "this application")),
        link,
        h("div.chips", types.map(chip)),
        offered,
      ),
      name,
    );
  };
  const picture = new Picture("The types as a graph", (id) =>
    choose(schema.types.find((it) => it.id === id.split("\n")[0])),
  );
  const left =
    schema.types.length > MOST_TYPES &&
    h("p.note", `Showing ${MOST_TYPES} of ${counted(schema.types.length, "type")}.`);
  const element = h(
    "div",
    h("div.applications", [schema.application, ...schema.peers.map((it) => it.name)].map(application)),
    h(
      "div.columns",
      card(
        "Types",
        left,
        picture.element,
        legend(
          schema,
          schema.types.map((it) => it.home),
        ),
      ),
      samples,
    ),
  );
  picture.show(figures(schema));
  const update = (status: Status) => {
    counts.forEach((place, name) => fill(place, status.counts[name]?.toLocaleString("en")));
    const total = Object.values(status.counts).reduce((sum, count) => sum + count, 0);
    const doubts = status.in_doubt.map((it) => h("p.problem", `In doubt: ${it.id} waits for ${it.waits_for}.`));
    fill(links.get(schema.application) ?? h("div"), h("p", counted(total, "element")), doubts);
    for (const peer of status.peers) {
      const line = h(
        "p",
        health(peer),
        ` at ${peer.address}; ${counted(peer.references, "reference")} to it, ${peer.referred} from it`,
      );
      const problems = [...(peer.connected || !peer.problem ? [] : [peer.problem]), ...peer.mismatches];
      fill(
        links.get(peer.name) ?? h("div"),
        line,
        problems.map((it) => h("p.problem", it)),
      );
    }
  };
  return { element, update };
}
