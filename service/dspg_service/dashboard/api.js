// Calls to the service: its key, its refusals, and its absences.

import { ask, el, setText } from "./dom.js";

const KEY = "dspg-key";
const PATIENCE_MS = 30_000;
const outage = document.querySelector("#outage");
const forget = document.querySelector("#forget-key");
const waiting = new Set();
let asking = null;

export class Refusal extends Error {
  constructor(status, { detail, errors }) {
    super(detail);
    this.status = status;
    this.errors = errors ?? [];
  }

  /** The service is down or busy, and the same call may work later. */
  get isPassing() {
    return [0, 502, 503, 504].includes(this.status);
  }
}

export const hasKey = () => sessionStorage.getItem(KEY) !== null;

forget.hidden = !hasKey();
forget.onclick = () => {
  sessionStorage.removeItem(KEY);
  location.reload();
};

async function askForKey() {
  const input = el("input", {
    type: "password",
    id: "key",
    autocomplete: "off",
    required: true,
    pattern: "\\s*[!-~]+\\s*",
  });
  const content = [
    el("div.field", {}, el("label", { htmlFor: "key" }, "API key"), input),
    el("p.error", { role: "alert" }, hasKey() && "That key was not accepted."),
    el("p.hint", {}, "Ask whoever runs the service. The key is kept in this tab until you close it."),
  ];
  if (await ask("This service needs a key", content, "Continue", { dismissable: false })) {
    sessionStorage.setItem(KEY, input.value.trim());
    forget.hidden = false;
  }
}

export function address(path, query = {}) {
  const url = new URL(path, document.baseURI);
  for (const [name, values] of Object.entries(query)) {
    for (const value of [values].flat()) if (value != null && value !== "") url.searchParams.append(name, value);
  }
  return url;
}

/** One call, repeated only for want of a key. Resolves to the body, as `read` names: json, text or blob. */
export async function call(path, { query, headers, signal, read = "json", ...options } = {}) {
  for (;;) {
    await asking;
    const key = sessionStorage.getItem(KEY);
    // An upload or a download may take any time, but other calls must not hang on a frozen service.
    const timeout = !options.body && read !== "blob" && AbortSignal.timeout(PATIENCE_MS);
    let response, body;
    try {
      response = await fetch(address(path, query), {
        ...options,
        headers: { ...headers, ...(key && { Authorization: `Bearer ${key}` }) },
        signal: AbortSignal.any([signal, timeout].filter(Boolean)),
      });
      if (response.ok) return response.status === 204 ? null : await response[read]();
      body = await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
    } catch {
      signal?.throwIfAborted();
      throw new Refusal(0, { detail: "The service does not answer." });
    }
    if (response.status !== 401) throw new Refusal(response.status, body);
    if (key === sessionStorage.getItem(KEY)) asking ??= askForKey().finally(() => (asking = null));
  }
}

/** The same for a call that is safe to repeat: it waits out an outage, and says so on the page. */
export async function patiently(path, options) {
  const ticket = {};
  try {
    for (;;) {
      try {
        return await call(path, options);
      } catch (error) {
        if (!error.isPassing) throw error;
        waiting.add(ticket);
        setText(outage, `${error.message} Trying again…`);
        outage.hidden = false;
        await pause(1000, options.signal);
      }
    }
  } finally {
    waiting.delete(ticket);
    outage.hidden = waiting.size === 0;
  }
}

export function pause(milliseconds, signal) {
  return new Promise((resolve, reject) => {
    setTimeout(() => (signal.aborted ? reject(signal.reason) : resolve()), milliseconds);
  });
}

/** The same, and for as long as the tab is out of sight. */
export async function rest(milliseconds, signal) {
  do await pause(milliseconds, signal);
  while (document.hidden);
}

/** A source of signals, each of which aborts the one before: only the latest of a series of loads may finish. */
export function latestOnly(signal) {
  let current = null;
  return () => {
    current?.abort();
    current = new AbortController();
    return AbortSignal.any([signal, current.signal]);
  };
}

/** Runs an action, and shows in `node` why it failed. Leaving the view is no failure. */
export async function reporting(node, action) {
  node.textContent = "";
  try {
    await action();
  } catch (error) {
    if (error instanceof Refusal) node.textContent = error.message;
    else if (error.name !== "AbortError") throw error;
  }
}
