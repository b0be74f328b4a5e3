// Sending commands. Each gives a result as on the `result` topic, and none is ever sent again by itself.

import { devicePath, post } from "./api.js";
import { gatewayTime, live, onUpdate, refresh } from "./live.js";

// A request that the network held up must not take effect after its sender has walked away.
const LIFETIME_MS = 30_000;
const PATIENCE_MS = 90_000;

export function write(device, point, value) {
  return send(`${devicePath(device)}/points/${encodeURIComponent(point)}/set`, {}, { value, ...envelope() });
}

/** Gives the first progress, or the outcome if that comes first. */
export function start(device, procedure, args) {
  return send(`${procedurePath(device, procedure)}/run`, { wait: false }, { args, ...envelope() });
}

export function cancel(device, procedure) {
  return send(`${procedurePath(device, procedure)}/cancel`, {}, {});
}

/** Follows a procedure of the device on show, from any of its results to its outcome. */
export function follow(first, onProgress, signal) {
  if (first.status !== "running") return Promise.resolve(first);
  const since = performance.now();
  const isThisRun = (result) => result?.id === first.id && result.target === first.target;
  const ended = new AbortController();
  signal.addEventListener("abort", () => ended.abort());
  onProgress(first);
  return new Promise((resolve) => {
    onUpdate(() => {
      if (live.askedAt < since) return;
      const state = live.data?.state;
      if (isThisRun(state?.running)) return onProgress(state.running);
      ended.abort();
      resolve(isThisRun(state?.last_run) ? state.last_run : unknown("the gateway no longer follows this run"));
    }, ended.signal);
  });
}

function procedurePath(device, procedure) {
  return `${devicePath(device)}/procedures/${encodeURIComponent(procedure)}`;
}

function envelope() {
  const random = [...crypto.getRandomValues(new Uint32Array(2))].map((word) => word.toString(36));
  return { id: `web-${random.join("")}`, expires: new Date(gatewayTime() + LIFETIME_MS).toISOString() };
}

async function send(path, query, payload) {
  try {
    return { status: "rejected", ...(await post(path, query, payload, PATIENCE_MS)) };
  } catch {
    return unknown("the gateway did not answer");
  } finally {
    refresh();
  }
}

function unknown(why) {
  return { status: "unknown", error: { message: `${why}; check the history and the device before you try again` } };
}
