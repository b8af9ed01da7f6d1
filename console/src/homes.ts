// Each application has a colour, which all that belongs to it wears.

import { h } from "./dom";

const HUES = [150, 215, 30, 285, 345, 180, 60, 250];
let homes: string[] = [];

/** They are sorted, so that a home has one colour in the consoles of all applications. */
export function setHomes(all: string[]): void {
  homes = [...new Set(all)].sort();
}

export function hueOf(home: string): number {
  return HUES[homes.indexOf(home) % HUES.length] ?? 0;
}

/** Gives an element the colour of a home, for its style to use. */
export function tinted(element: HTMLElement, home: string): HTMLElement {
  element.classList.add(homes.includes(home) ? "tinted" : "neutral");
  element.style.setProperty("--hue", String(hueOf(home)));
  return element;
}

export function badge(home: string): HTMLElement {
  return tinted(h("span.badge", home), home);
}
