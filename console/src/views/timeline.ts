import { counted, h, scrolling, withAttributes } from "../dom";
import { tinted } from "../homes";
import type { Trace } from "../model";

const MOST_MESSAGES = 60;

/** A bar for each request, from its sending to its answer. `scale` is the milliseconds of the whole width. */
export function timeline(trace: Trace, scale: number): HTMLElement {
  const rows = trace.messages.slice(0, MOST_MESSAGES).map((message) => {
    const bar = tinted(h("i"), message.to);
    bar.style.marginLeft = `${(100 * message.sent_ms) / scale}%`;
    bar.style.width = `${(100 * (message.answered_ms - message.sent_ms)) / scale}%`;
    const facts = `${counted(message.rows_sent, "row")} out, ${message.rows_received} back, ${counted(message.bytes, "byte")}, ${(message.answered_ms - message.sent_ms).toFixed(2)} ms`;
    return h(
      "details",
      withAttributes(h("summary", h("span", `⇄ ${message.to}`), h("span.track", bar)), { title: facts }),
      h("p.note", facts),
      h("pre", message.work.join("\n")),
    );
  });
  const left =
    trace.messages.length > MOST_MESSAGES &&
    h(
      "p.note",
      `Showing the first ${MOST_MESSAGES} of ${trace.cut ? "more than " : ""}${counted(trace.messages.length, "request")}.`,
    );
  if (rows.length === 0) return h("p.note", "No message was needed.");
  return h(
    "div.timeline",
    left,
    h("p.axis", h("span", "0"), h("span", `${scale.toFixed(1)} ms`)),
    scrolling("Messages", rows),
  );
}
