// Asks for the token.

import { Refused, get, keepToken } from "../api.js";
import { h } from "../dom.js";
import { live, refresh } from "../live.js";
import { notice } from "../widgets.js";
import { Dialog, form } from "./dialog.js";

/** A click handler that asks for the token first, if it has to. */
export function whenUnlocked(action) {
  return () => (live.overview.access === "full" ? action() : openUnlock(action));
}

export function openUnlock(then = () => {}) {
  if (live.overview.access === "read_only") return explainReadOnly();
  const dialog = new Dialog("Unlock changes", "The token is kept until you close this tab.");
  const input = h("input", { id: "token", type: "password", required: true, autocomplete: "current-password" });
  const trouble = h("div", { role: "alert" });
  async function submit() {
    const token = input.value.trim();
    const problem = await problemWith(token);
    if (problem) return trouble.replaceChildren(notice("bad", problem));
    keepToken(token);
    refresh();
    dialog.close();
    then();
  }
  const hint = h("p.note", null, "It is ", h("code", null, "http.token"), " in the site config.");
  dialog.step([
    form(
      submit,
      h("div.field", null, h("label", { for: "token" }, "Token"), input, hint),
      trouble,
      h("div.buttons", null, dialog.closeButton(), h("button.primary", null, "Unlock")),
    ),
  ]);
}

async function problemWith(token) {
  try {
    return (await get("overview", {}, token)).access === "full" ? null : "That is not the token.";
  } catch (error) {
    return error instanceof Refused ? "That is not the token." : "The gateway did not answer.";
  }
}

function explainReadOnly() {
  const dialog = new Dialog("This dashboard is read-only");
  dialog.step([
    h("p", null, "To allow changes, set ", h("code", null, "http.token"), " in the site config and restart the gateway."),
    h("div.buttons", null, dialog.closeButton()),
  ]);
}
