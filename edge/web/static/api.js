// Talks to the gateway, and tells the reader when that fails.

import { byId, setText } from "./dom.js";

// A driver's token follows the #, which a browser never sends or logs.
export const isDriver = location.pathname.endsWith("/driver/");
const token = isDriver ? { Authorization: `Bearer ${location.hash.slice(1)}` } : {};
let complaintEnds = 0;

export async function fetchFrom(path, method = "GET", body = undefined) {
  // Built from the origin, since fetch refuses an address that inherits a password.
  const address = new URL(path, location.origin + location.pathname);
  const headers = { ...token, ...(method !== "GET" && { "Content-Type": "application/json" }) };
  const options = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(15_000) };
  const reply = await fetch(address, options).catch(() => {
    throw new Error("the gateway does not answer");
  });
  if (reply.ok) return reply;
  const { error } = await reply.json().catch(() => ({ error: reply.statusText }));
  throw Object.assign(new Error(error), { status: reply.status });
}

export async function call(...request) {
  return (await fetchFrom(...request)).json();
}

// The gateway's answer, or null if it refused.
export async function change(path, body, method = "POST") {
  try {
    return await call(path, method, body);
  } catch (error) {
    complain(`Not changed: ${error.message}.`, 6);
    return null;
  }
}

export function complain(text, seconds = 0) {
  if (Date.now() < complaintEnds && !seconds) return;
  complaintEnds = Date.now() + 1000 * seconds;
  byId("trouble").hidden = !text;
  setText(byId("trouble"), text);
}
