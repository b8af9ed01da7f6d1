/** One of the tabs of the page. */
export interface View {
  readonly element: HTMLElement;
  /** The button beside the form, which Enter presses too. A view without one has no form. */
  readonly action?: { label: string; run: () => unknown };
  /** It has come into sight. */
  onEnter?(): void;
  onFormChange?(): void;
}
