type Child = Node | string | false | null | undefined;
export type Children = (Child | Child[])[];

const kept = (children: Children) => children.flat().filter((it): it is Node | string => Boolean(it));

/** An element, from `tag.class.class`. Texts become text nodes, so they never turn into markup. */
export function h(name: string, ...children: Children): HTMLElement {
  const [tag = "div", ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  element.append(...kept(children));
  return element;
}

export function fill(element: Element, ...children: Children): void {
  element.replaceChildren(...kept(children));
}

export function withAttributes<T extends Element>(element: T, attributes: Record<string, string | number>): T {
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, String(value)));
  return element;
}

export function button(label: string, action: () => unknown, style = ""): HTMLButtonElement {
  const made = withAttributes(h(`button${style}`, label), { type: "button" }) as HTMLButtonElement;
  made.addEventListener("click", action);
  return made;
}

export function input(
  attributes: Record<string, string | number>,
  changed: (input: HTMLInputElement) => unknown,
): HTMLInputElement {
  const made = withAttributes(document.createElement("input"), attributes);
  made.addEventListener("input", () => changed(made));
  return made;
}

/** Buttons of which one is pressed. */
export function choice<T extends string>(
  label: string,
  options: readonly T[],
  first: T,
  chosen: (option: T) => unknown,
): HTMLElement {
  const press = (pressed: T) =>
    buttons.forEach((it, at) => it.setAttribute("aria-pressed", String(options[at] === pressed)));
  const buttons = options.map((option) =>
    button(option, () => {
      press(option);
      chosen(option);
    }),
  );
  press(first);
  return withAttributes(h("div.choice", buttons), { role: "group", "aria-label": label });
}

export function card(title: Child, ...children: Children): HTMLElement {
  return h("section.card", h("h2", title), ...children);
}

/** It takes the keyboard's focus, so that it can be scrolled without a mouse. */
export function scrolling(label: string, ...children: Children): HTMLElement {
  return withAttributes(h("div.scroll", ...children), { tabindex: 0, role: "region", "aria-label": label });
}

export function problem(error: unknown): HTMLElement {
  return withAttributes(h("p.problem", error instanceof Error ? error.message : String(error)), { role: "alert" });
}

export const counted = (count: number, noun: string): string =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const cut = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length - 1)}…` : text;

/** Shows what a piece of work gives, unless a later one has begun, which also cancels it. */
export function latest(place: HTMLElement): (work: (signal: AbortSignal) => Promise<Children>) => Promise<void> {
  let running = new AbortController();
  return async (work) => {
    running.abort();
    const { signal } = (running = new AbortController());
    place.setAttribute("aria-busy", "true");
    const children = await work(signal).catch((error: unknown) => [problem(error)]);
    if (!signal.aborted) {
      place.removeAttribute("aria-busy");
      fill(place, ...children);
    }
  };
}
