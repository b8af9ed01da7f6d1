export interface View {
  element: HTMLElement;
  /** The button beside the form, which Enter presses too. A view without one has no form. */
  action?: { label: string; run: () => unknown };
  /** The form has changed, or the view has come into sight. */
  refresh?: (hasChanged: boolean) => unknown;
}
