import { Failure, ask, logIn } from "./api";
import { button, card, choice, fill, h, input, problem, withAttributes } from "./dom";
import { Form } from "./form";
import { badge, setHomes } from "./homes";
import type { Schema, Status } from "./model";
import "./style.css";
import { planView } from "./views/plan";
import { queryView } from "./views/query";
import { rewriteView } from "./views/rewrite";
import { health, systemView } from "./views/system";
import type { View } from "./views/view";

const POLL_MS = 1000;
const NAMES = ["System", "Query", "Plan", "Rewrite"] as const;

function askForToken(error?: unknown): void {
  const token = input({ type: "password", autocomplete: "off" }, () => undefined);
  const form = h("form.bar", h("label", "Token", token), h("button.primary", "Log in"));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    void start(token.value.trim());
  });
  const help = h(
    "p",
    "Open the link that ",
    h("code", "pleach console APP"),
    " prints, or paste what ",
    h("code", "pleach token APP"),
    " prints.",
  );
  fill(document.body, h("main.login", card("Log in to pleach", help, form, Boolean(error) && problem(error))));
  token.focus();
}

function open(schema: Schema): void {
  setHomes([schema.application, ...schema.peers.map((it) => it.name), ...schema.types.map((it) => it.home)]);
  document.title = `${schema.application} · pleach`;
  const action = button("", () => current.action?.run(), ".primary");
  const [form, system, links] = [
    new Form(schema, action),
    systemView(schema),
    withAttributes(h("div.links"), { "aria-label": "Links" }),
  ];
  const views = {
    System: system,
    Query: queryView(schema, form),
    Plan: planView(schema, form),
    Rewrite: rewriteView(schema, form),
  };
  let current: View = system;
  const enter = (name: (typeof NAMES)[number]) => {
    current = views[name];
    Object.values(views).forEach((view) => (view.element.hidden = view !== current));
    form.element.hidden = !current.action;
    action.textContent = current.action?.label ?? "";
    current.refresh?.(false);
  };
  // A preview of something else must not stay to be committed.
  form.changed = () => new Set([current, views.Rewrite]).forEach((view) => view.refresh?.(true));
  form.element.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey || event.target instanceof HTMLInputElement))
      current.action?.run();
  });
  const header = h(
    "header",
    h("h1", "pleach ", badge(schema.application)),
    h("nav", choice("View", NAMES, "System", enter)),
    links,
  );
  fill(
    document.body,
    header,
    h(
      "main",
      form.element,
      Object.values(views).map((view) => view.element),
    ),
  );
  enter("System");
  const poll = async () => {
    try {
      const status = await ask<Status>("status", undefined, AbortSignal.timeout(5 * POLL_MS));
      system.update(status);
      fill(
        links,
        status.peers.map((peer) => h("span", `${peer.name} `, health(peer))),
      );
    } catch (error) {
      if (error instanceof Failure && error.status === 401) return askForToken("The session has ended.");
      fill(links, h("span", `${schema.application} `, h("span.health.down", "does not answer")));
    }
    setTimeout(poll, POLL_MS);
  };
  void poll();
}

async function start(secret: string): Promise<void> {
  try {
    if (secret) await logIn(secret);
    open(await ask<Schema>("schema"));
  } catch (error) {
    const isRefused = error instanceof Failure && error.status === 401;
    askForToken(isRefused ? secret && "This link or token is wrong, or has expired." : error);
  }
}

const pass = location.hash.slice(1);
history.replaceState(null, "", location.pathname);
addEventListener("hashchange", () => location.reload());
void start(pass);
