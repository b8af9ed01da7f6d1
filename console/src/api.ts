// Requests to the application that has served this page. A refusal is thrown as a `Failure`.
//
// The session's token is kept in `sessionStorage`, so it stays with this tab and ends with it.

import type { Diagnostic, Fields, Outcome } from "./model";

export const UNAUTHORIZED = 401;
const FORBIDDEN = 403;
/** The status of a failure for which no answer has come. */
const NO_ANSWER = 0;

/** An answer is read up to about this many characters, and then cancelled. */
const MAX_ANSWER_LENGTH = 12_000_000;
const TOKEN_KEY = "pleach.token";

export class Failure extends Error {
  constructor(
    message: string,
    readonly status: number,
    readonly diagnostics: Diagnostic[] = [],
  ) {
    super(message);
  }
}

interface FailureBody {
  /** It is there if the answer had already begun under status 200. */
  status?: number;
  error: { message: string; diagnostics?: Diagnostic[] };
}

/** A statement with its parameters or, if it has a name, a routine with its arguments. */
export interface Subject {
  body: Fields;
  name?: string;
}

function toFailure(body: FailureBody, status: number): Failure {
  return new Failure(body.error.message, body.status ?? status, body.error.diagnostics);
}

/** An integer beyond 2^53 is kept as its digits, since a number would round it. */
function keepLargeInteger(_key: string, value: unknown, context?: { source?: string }): unknown {
  const isRounded = Number.isInteger(value) && !Number.isSafeInteger(value);
  return isRounded ? (context?.source ?? value) : value;
}

function parse(text: string) {
  // A reviver is called for every value, so it is used only if some number is long enough to need it.
  return /\d{16}/.test(text) ? JSON.parse(text, keepLargeInteger) : JSON.parse(text);
}

/** A request without a body is a `GET`. */
async function send(
  route: string,
  body?: Fields,
  signal?: AbortSignal,
  token = sessionStorage.getItem(TOKEN_KEY),
): Promise<Response> {
  let response;
  try {
    response = await fetch(`/v1/${route}`, {
      method: body ? "POST" : "GET",
      headers: { authorization: `Bearer ${token}` },
      body: JSON.stringify(body),
      signal,
    });
  } catch {
    throw new Failure("The application does not answer.", NO_ANSWER);
  }
  if (!response.ok) throw toFailure(await response.json(), response.status);
  return response;
}

/** Asks a route whose answer comes whole. */
export async function ask<T>(route: string, body?: Fields, signal?: AbortSignal): Promise<T> {
  const response = await send(route, body, signal);
  return parse(await response.text());
}

/** Trades the pass of a link, or the full token, for a session. */
export async function logIn(secret: string): Promise<void> {
  let token = secret;
  try {
    const response = await send("session", {}, undefined, secret);
    token = (await response.json()).token;
  } catch (error) {
    // The token that only reads gets no session, and is used as it is.
    const isReadOnly = error instanceof Failure && error.status === FORBIDDEN;
    if (!isReadOnly) throw error;
  }
  sessionStorage.setItem(TOKEN_KEY, token);
}

/** Reads an outcome. A long one comes a line at a time, so it can be cut after any line of rows. */
async function readOutcomeText(response: Response): Promise<string> {
  if (!response.body) return "";
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  let wholeLines = 0;
  for (;;) {
    const { done, value } = await reader.read();
    if (done) return text;
    text += value;
    wholeLines += value.split("\n").length - 1;
    // The first line is the head, and has no rows.
    if (text.length > MAX_ANSWER_LENGTH && wholeLines > 1) {
      void reader.cancel();
      return `${text.slice(0, text.lastIndexOf("\n"))}]}`;
    }
  }
}

export async function run(subject: Subject, options: Fields, signal?: AbortSignal): Promise<Outcome> {
  const route = subject.name === undefined ? "query" : `call/${encodeURIComponent(subject.name)}`;
  const response = await send(route, { ...subject.body, ...options }, signal);
  const answer = parse(await readOutcomeText(response));
  if (answer.error) throw toFailure(answer, response.status);
  return answer;
}

export function query(text: string, params: Fields = {}, signal?: AbortSignal): Promise<Outcome> {
  return run({ body: { query: text, params } }, {}, signal);
}

/** The body with which `/v1/explain` plans a subject. */
export function explainBody(subject: Subject): Fields {
  return { ...subject.body, name: subject.name ?? null };
}
