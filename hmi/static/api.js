// Calls to the server. A failure is an Error whose message is a sentence for the operator.

import { redraw, state } from "./state.js";

const PATIENCE_MS = 12_000;

export function address(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== "" && value != null);
  return `api/${path}${given.length ? `?${new URLSearchParams(given)}` : ""}`;
}

export const get = (path, query) => call(address(path, query), {});

export const send = (path, body, method = "POST", patienceMs = PATIENCE_MS) =>
  call(address(path), {
    signal: AbortSignal.timeout(patienceMs),
    method,
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });

export async function learnAccess() {
  state.access = await get("login");
  redraw();
}

async function call(url, options) {
  let response;
  try {
    response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  } catch {
    throw new Error("The HMI server did not answer.");
  }
  const answer = await response.json().catch(() => null);
  if (response.ok) return answer;
  if ([401, 403].includes(response.status) && url !== address("login")) learnAccess().catch(() => {});
  throw new Error(answer?.detail ?? `The HMI server could not do this (${response.status}).`, { cause: answer });
}
