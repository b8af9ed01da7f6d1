// Starts the console: logs in, and then shows the views of the application that has served the page.

import { Failure, UNAUTHORIZED, ask, logIn } from "./api";
import { button, card, choice, fill, h, input, problem, withAttributes } from "./dom";
import { Form } from "./form";
import { badge, setHomes } from "./homes";
import type { Schema, Status } from "./model";
import "./style.css";
import { PlanView } from "./views/plan";
import { QueryView } from "./views/query";
import { RewriteView } from "./views/rewrite";
import { SystemView, health } from "./views/system";
import type { View } from "./views/view";

const POLL_MS = 1000;
const STATUS_TIMEOUT_MS = 5000;

const VIEW_NAMES = ["System", "Query", "Plan", "Rewrite"] as const;
type ViewName = (typeof VIEW_NAMES)[number];

function isUnauthorized(error: unknown): boolean {
  return error instanceof Failure && error.status === UNAUTHORIZED;
}

function showLogin(error?: unknown): void {
  const token = input({ type: "password", autocomplete: "off" });
  const form = h("form.bar", h("label", "Token", token), h("button.primary", "Log in"));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    void start(token.value.trim());
  });
  const help = h(
    "p",
    ["Open the link that ", h("code", "pleach console APP"), " prints, "],
    ["or paste what ", h("code", "pleach token APP"), " prints."],
  );
  fill(document.body, h("main.login", card("Log in to pleach", help, form, Boolean(error) && problem(error))));
  token.focus();
}

/** The page after the login. All views stay on it, and all but one are hidden. */
class Page {
  private readonly actionButton = button("", () => this.current.action?.run(), ".primary");
  /** The state of each link, in the header. */
  private readonly links = withAttributes(h("div.links"), { "aria-label": "Links" });
  private readonly form: Form;
  private readonly system: SystemView;
  private readonly views: Record<ViewName, View>;
  private current: View;

  constructor(private readonly schema: Schema) {
    this.form = new Form(schema, this.actionButton);
    this.system = new SystemView(schema);
    this.views = {
      System: this.system,
      Query: new QueryView(schema, this.form),
      Plan: new PlanView(schema, this.form),
      Rewrite: new RewriteView(schema, this.form),
    };
    this.current = this.system;

    this.form.onChange = () => {
      // Even out of sight, a preview of something else must not stay to be committed.
      for (const view of new Set([this.current, this.views.Rewrite])) view.onFormChange?.();
    };
    this.form.element.addEventListener("keydown", (event) => {
      // In the editor, a plain Enter starts a new line.
      const isMeantToRun = event.ctrlKey || event.metaKey || event.target instanceof HTMLInputElement;
      if (event.key === "Enter" && isMeantToRun) this.current.action?.run();
    });
  }

  open(): void {
    const { application } = this.schema;
    document.title = `${application} · pleach`;
    const tabs = choice("View", VIEW_NAMES, "System", (name) => this.enter(name));
    const header = h("header", h("h1", "pleach ", badge(application)), h("nav", tabs), this.links);
    const views = Object.values(this.views).map((view) => view.element);
    fill(document.body, header, h("main", this.form.element, views));
    this.enter("System");
    void this.pollStatus();
  }

  private enter(name: ViewName): void {
    this.current = this.views[name];
    for (const view of Object.values(this.views)) view.element.hidden = view !== this.current;
    this.form.element.hidden = !this.current.action;
    this.actionButton.textContent = this.current.action?.label ?? "";
    this.current.onEnter?.();
  }

  /** It goes on until the session ends. */
  private async pollStatus(): Promise<void> {
    try {
      const status = await ask<Status>("status", undefined, AbortSignal.timeout(STATUS_TIMEOUT_MS));
      this.system.update(status);
      const links = status.peers.map((peer) => h("span", `${peer.name} `, health(peer)));
      fill(this.links, links);
    } catch (error) {
      if (isUnauthorized(error)) {
        showLogin("The session has ended.");
        return;
      }
      fill(this.links, h("span", `${this.schema.application} `, h("span.health.down", "does not answer")));
    }
    setTimeout(() => this.pollStatus(), POLL_MS);
  }
}

/** Without a secret, it tries the session that this tab may have. */
async function start(secret: string): Promise<void> {
  try {
    if (secret) await logIn(secret);
    const schema = await ask<Schema>("schema");
    const peers = schema.peers.map((peer) => peer.name);
    setHomes([schema.application, ...peers, ...schema.types.map((type) => type.home)]);
    new Page(schema).open();
  } catch (error) {
    if (!isUnauthorized(error)) showLogin(error);
    else if (secret) showLogin("This link or token is wrong, or has expired.");
    else showLogin();
  }
}

// The pass of a login link stands after the `#`, and must not stay in the address bar.
const pass = location.hash.slice(1);
history.replaceState(null, "", location.pathname);
// A new link that differs only in its pass would not load the page again by itself.
addEventListener("hashchange", () => location.reload());
void start(pass);
