// The requests of a call to its peers, each as a bar from its sending to its answer.

import { h, note, scrolling, withAttributes } from "../dom";
import { tinted } from "../homes";
import type { Message, Trace } from "../model";
import { counted } from "../text";

const MAX_MESSAGES = 60;

function messageRow(message: Message, scaleMs: number): HTMLElement {
  const durationMs = message.answered_ms - message.sent_ms;
  const bar = tinted(h("i"), message.to);
  bar.style.marginLeft = `${(100 * message.sent_ms) / scaleMs}%`;
  bar.style.width = `${(100 * durationMs) / scaleMs}%`;
  const facts = [
    `${counted(message.rows_sent, "row")} out`,
    `${message.rows_received} back`,
    counted(message.bytes, "byte"),
    `${durationMs.toFixed(2)} ms`,
  ].join(", ");
  const summary = h("summary", h("span", `⇄ ${message.to}`), h("span.track", bar));
  return h("details", withAttributes(summary, { title: facts }), note(facts), h("pre", message.work.join("\n")));
}

/** `scaleMs` is the time that the whole width stands for. */
export function timeline({ messages, cut }: Trace, scaleMs: number): HTMLElement {
  if (messages.length === 0) return note("No message was needed.");
  const rows = messages.slice(0, MAX_MESSAGES).map((message) => messageRow(message, scaleMs));
  const total = `${cut ? "more than " : ""}${counted(messages.length, "request")}`;
  return h(
    "div.timeline",
    messages.length > MAX_MESSAGES && note(`Showing the first ${MAX_MESSAGES} of ${total}.`),
    h("p.axis", h("span", "0"), h("span", `${scaleMs.toFixed(1)} ms`)),
    scrolling("Messages", rows),
  );
}
