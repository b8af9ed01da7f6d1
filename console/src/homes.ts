import { h } from "./dom";

const HUES = [150, 215, 30, 285, 345, 180, 60, 250];
let homes: string[] = [];

/** They are sorted, so that a home has one colour in the consoles of all applications. */
export function setHomes(all: string[]): void {
  homes = [...new Set(all)].sort();
}

export const hueOf = (home: string): number => HUES[homes.indexOf(home) % HUES.length] ?? 0;

/** Gives an element the colour of a home, for its style to use. */
export function tinted(element: HTMLElement, home: string): HTMLElement {
  element.classList.add(homes.includes(home) ? "tinted" : "neutral");
  element.style.setProperty("--hue", String(hueOf(home)));
  return element;
}

export const badge = (home: string): HTMLElement => tinted(h("span.badge", home), home);
