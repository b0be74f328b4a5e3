// Asks the gateway once a second, never twice at a time, and tells whoever listens.

import { Refused, forgetToken, get } from "./api.js";

const PERIOD_MS = 1000;

/** `data` is what the current view loaded, and `askedAt` when it asked. `lost` says why all is stale. */
export const live = { overview: null, data: null, askedAt: 0, refusal: null, lost: null, heardAt: null };

const updates = new EventTarget();
let load = async () => null;
let wake = () => {};
let hurry = false;

export function onUpdate(listener, signal) {
  updates.addEventListener("update", listener, { signal });
}

export function watch(loader) {
  load = loader;
  live.data = live.refusal = null;
  refresh();
}

export function refresh() {
  hurry = true;
  wake();
}

/** In milliseconds. The browser's own clock may be set to anything. */
export function gatewayTime() {
  return Date.parse(live.overview.ts) + (Date.now() - live.heardAt);
}

export async function keepAsking() {
  document.addEventListener("visibilitychange", refresh);
  for (;;) {
    hurry = false;
    // A hidden tab asks nothing, so what it holds is stale when it comes back.
    if (document.hidden) document.body.classList.add("stale");
    else await ask();
    if (hurry) continue;
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, PERIOD_MS);
    });
  }
}

async function ask() {
  const loader = load;
  const askedAt = performance.now();
  try {
    const [overview, loaded] = await Promise.all([get("overview"), loadOrExplain(loader)]);
    Object.assign(live, { overview, lost: null, heardAt: Date.now() });
    if (loader === load) Object.assign(live, { ...loaded, askedAt });
  } catch (error) {
    if (error.status === 401) forgetToken();
    live.lost = error instanceof Refused ? `The gateway refuses this page: ${error.message}.` : "Lost the gateway.";
  }
  document.body.classList.toggle("stale", live.lost !== null);
  updates.dispatchEvent(new Event("update"));
}

async function loadOrExplain(loader) {
  try {
    return { data: await loader(), refusal: null };
  } catch (error) {
    if (error instanceof Refused) return { data: null, refusal: error.message };
    throw error;
  }
}
