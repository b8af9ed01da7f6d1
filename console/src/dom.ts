// Builds the elements of the page.
//
// Data reaches the page only as text nodes, so it can never turn into markup. ESLint forbids the
// properties that would get round that.

/** Anything falsy is left out, so that `condition && element` can stand among the children. */
type Child = Node | string | false | null | undefined;
export type Children = (Child | Child[])[];

type Attributes = Record<string, string | number>;

function nodes(children: Children): (Node | string)[] {
  return children.flat().filter((child): child is Node | string => Boolean(child));
}

/** An element, from a selector of the form `tag.class.class`. */
export function h(selector: string, ...children: Children): HTMLElement {
  const [tag = "div", ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  element.append(...nodes(children));
  return element;
}

/** Replaces what an element holds. */
export function fill(element: Element, ...children: Children): void {
  element.replaceChildren(...nodes(children));
}

export function withAttributes<T extends Element>(element: T, attributes: Attributes): T {
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, String(value));
  }
  return element;
}

/** `classes` has the form `.class.class`. */
export function button(label: string, onClick: () => unknown, classes = ""): HTMLButtonElement {
  const element = h(`button${classes}`, label) as HTMLButtonElement;
  element.type = "button";
  element.addEventListener("click", onClick);
  return element;
}

export function input(attributes: Attributes, onInput?: (input: HTMLInputElement) => unknown): HTMLInputElement {
  const element = withAttributes(document.createElement("input"), attributes);
  element.addEventListener("input", () => onInput?.(element));
  return element;
}

/** Shows one of some buttons as pressed, and the others as not. */
export function pressOnly(buttons: HTMLElement[], pressed: number): void {
  for (const [index, element] of buttons.entries()) {
    element.setAttribute("aria-pressed", String(index === pressed));
  }
}

/** Buttons of which one is pressed. */
export function choice<T extends string>(
  label: string,
  options: readonly T[],
  first: T,
  onChoice: (option: T) => unknown,
): HTMLElement {
  const buttons = options.map((option, index) =>
    button(option, () => {
      pressOnly(buttons, index);
      onChoice(option);
    }),
  );
  pressOnly(buttons, options.indexOf(first));
  return withAttributes(h("div.choice", buttons), { role: "group", "aria-label": label });
}

export function card(title: Child, ...children: Children): HTMLElement {
  return h("section.card", h("h2", title), ...children);
}

export function note(text: string): HTMLElement {
  return h("p.note", text);
}

/** Makes a screen reader tell each change of the element. */
export function announced(element: HTMLElement): HTMLElement {
  return withAttributes(element, { role: "status" });
}

/** It takes the keyboard's focus, so that it can be scrolled without a mouse. */
export function scrolling(label: string, ...children: Children): HTMLElement {
  return withAttributes(h("div.scroll", ...children), { tabindex: 0, role: "region", "aria-label": label });
}

export function problem(error: unknown): HTMLElement {
  const message = error instanceof Error ? error.message : String(error);
  return withAttributes(h("p.problem", message), { role: "alert" });
}

/** A place that shows the result of the latest piece of work. Each cancels the one before it. */
export class Slot {
  private running = new AbortController();

  constructor(readonly element: HTMLElement) {}

  async show(work: (signal: AbortSignal) => Promise<Children>): Promise<void> {
    this.running.abort();
    this.running = new AbortController();
    const { signal } = this.running;
    this.element.setAttribute("aria-busy", "true");
    const children = await work(signal).catch((error: unknown) => [problem(error)]);
    if (signal.aborted) return;
    this.element.removeAttribute("aria-busy");
    fill(this.element, ...children);
  }
}
