import type { Diagnostic, Fields, Outcome } from "./model";

export class Failure extends Error {
  constructor(
    message: string,
    readonly status: number,
    readonly diagnostics: Diagnostic[] = [],
  ) {
    super(message);
  }
}

/** A statement with its parameters, or a routine with its arguments. */
export type Subject = { body: Fields; name?: string };

/** An answer is read up to about this many characters, and then cancelled. */
const MOST_TEXT = 12_000_000;
const KEY = "pleach.token";

/** Whole numbers beyond 2^53 keep their digits, as text. */
function parse(text: string) {
  const exact = (_: string, value: unknown, context?: { source?: string }) =>
    Number.isInteger(value) && !Number.isSafeInteger(value) ? (context?.source ?? value) : value;
  return /\d{16}/.test(text) ? JSON.parse(text, exact) : JSON.parse(text);
}

function failure(
  answer: { status?: number; error: { message: string; diagnostics?: Diagnostic[] } },
  status: number,
): Failure {
  return new Failure(answer.error.message, answer.status ?? status, answer.error.diagnostics);
}

async function send(
  route: string,
  body?: Fields,
  signal?: AbortSignal,
  token = sessionStorage.getItem(KEY),
): Promise<Response> {
  const request = {
    method: body ? "POST" : "GET",
    headers: { authorization: `Bearer ${token}` },
    body: JSON.stringify(body),
    signal,
  };
  const response = await fetch(`/v1/${route}`, request).catch(() => {
    throw new Failure("The application does not answer.", 0);
  });
  if (!response.ok) throw failure(await response.json(), response.status);
  return response;
}

export async function ask<T>(route: string, body?: Fields, signal?: AbortSignal): Promise<T> {
  return parse(await (await send(route, body, signal)).text());
}

/** Trades a link's pass or a token for a session, which this tab keeps. The read-only token is kept as it is. */
export async function logIn(secret: string): Promise<void> {
  const session = await send("session", {}, undefined, secret).then(
    (response) => response.json(),
    (error: Failure) => (error.status === 403 ? { token: secret } : Promise.reject(error)),
  );
  sessionStorage.setItem(KEY, session.token);
}

/** A long answer comes a line at a time, so it can be cut after any. */
export async function run(subject: Subject, options: Fields, signal?: AbortSignal): Promise<Outcome> {
  const route = subject.name === undefined ? "query" : `call/${encodeURIComponent(subject.name)}`;
  const response = await send(route, { ...subject.body, ...options }, signal);
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let [text, lines] = ["", 0];
  for (let part = await reader?.read(); part?.value !== undefined; part = await reader?.read()) {
    text += part.value;
    lines += part.value.split("\n").length - 1;
    if (text.length > MOST_TEXT && lines > 1) {
      void reader?.cancel();
      return parse(`${text.slice(0, text.lastIndexOf("\n"))}]}`);
    }
  }
  const answer = parse(text);
  if (answer.error) throw failure(answer, response.status);
  return answer;
}

export const explaining = (subject: Subject): Fields => ({ ...subject.body, name: subject.name ?? null });

export const query = (text: string, params: Fields = {}, signal?: AbortSignal): Promise<Outcome> =>
  run({ body: { query: text, params } }, {}, signal);
