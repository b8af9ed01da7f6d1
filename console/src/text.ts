// Values and numbers as text for people.

import { type Fields, type Json, isElement } from "./model";

const MAX_LIST_ITEMS = 100;

export function formatNumber(number: number): string {
  return number.toLocaleString("en");
}

/** A number with its noun, as in "1 row" and "2 rows". */
export function counted(count: number, noun: string): string {
  return `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function truncated(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

/** A value as a statement would write it, and an element as its type with its attributes. */
export function literal(value: Json): string {
  if (typeof value === "string") return `'${value}'`;
  if (typeof value !== "object" || value === null) return String(value);
  if (Array.isArray(value)) {
    const items = value.slice(0, MAX_LIST_ITEMS).map(literal);
    if (value.length > MAX_LIST_ITEMS) items.push("…");
    return `[${items.join(", ")}]`;
  }
  if (isElement(value)) {
    const hasAttributes = Object.keys(value.attributes).length > 0;
    return `${value.type} ${hasAttributes ? literal(value.attributes) : value.id}`;
  }
  const entries = Object.entries(value).map(([name, entry]) => `${name}: ${literal(entry)}`);
  return `{${entries.join(", ")}}`;
}

/** Like `literal`, but a text that stands by itself needs no quotes. */
export function show(value: Json): string {
  return typeof value === "string" ? value : literal(value);
}

/** The attribute by which people would know an element. */
export function caption(attributes: Fields): string {
  const values = Object.values(attributes).filter((value) => value !== null);
  const firstText = values.find((value) => typeof value === "string");
  return show(attributes.name ?? attributes.title ?? firstText ?? values[0] ?? "");
}
