// Requests to the gateway, and the token that goes with them.

const TIMEOUT_MS = 4000;
const TOKEN_KEY = "gateway-token";
const TEXT_OR_LONG_NUMBER = /"(?:[^"\\]|\\.)*"|-?[\d.]{16,}(?:e[+-]?\d+)?/gi;

/** The gateway answered, and said no. */
export class Refused extends Error {
  constructor(status, error) {
    super(error.message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;
export const keepToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN_KEY);

/** Takes the token out of `#token=...`, and so out of the address bar and of any bookmark. */
export function adoptTokenFromAddress() {
  const [, token] = location.hash.match(/^#token=(.*)/) ?? [];
  if (token === undefined) return;
  history.replaceState(null, "", location.href.split("#")[0]);
  try {
    keepToken(decodeURIComponent(token));
  } catch {
    keepToken(token);
  }
}

export const devicePath = (name) => `devices/${encodeURIComponent(name)}`;

export async function get(path, query = {}, token = undefined) {
  const response = await send(path, query, { signal: AbortSignal.timeout(TIMEOUT_MS) }, token);
  const body = parseExactly(await response.text());
  if (!response.ok) throw new Refused(response.status, body.error);
  return body;
}

export async function post(path, query, payload, timeoutMs) {
  const options = { method: "POST", body: JSON.stringify(payload), signal: AbortSignal.timeout(timeoutMs) };
  return parseExactly(await (await send(path, query, options)).text());
}

function send(path, query, options, token = sessionStorage.getItem(TOKEN_KEY)) {
  // A header holds bytes, so the token goes as UTF-8.
  const bytes = token && String.fromCharCode(...new TextEncoder().encode(token));
  const url = new URL(`api/${path}`, location.origin + location.pathname);
  url.search = new URLSearchParams(query);
  return fetch(url, { ...options, headers: bytes ? { Authorization: `Bearer ${bytes}` } : {} });
}

/** A number that a double would change, such as a 64-bit counter, stays text. */
function parseExactly(json) {
  const keep = (part) => (part[0] === '"' || String(Number(part)) === part ? part : `"${part}"`);
  return JSON.parse(json.replace(TEXT_OR_LONG_NUMBER, keep));
}
