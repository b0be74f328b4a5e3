// A command's progress, and how it ended.

import { cancel, follow } from "../commands.js";
import { h, show } from "../dom.js";
import { detailText, duration, sentence, title } from "../format.js";
import { gatewayTime } from "../live.js";
import { TONES, notice, table } from "../widgets.js";

const HEADLINES = {
  ok: "Done.",
  cancelled: "Cancelled.",
  rejected: "Rejected; nothing was changed.",
  failed: "Failed.",
  unknown: "The outcome is unknown.",
};

export function verdict(result, success = null) {
  const message = (result.error ?? result.warning)?.message;
  const remarks = [result.status === "ok" && success, message && sentence(message)].filter(Boolean);
  const text = h("span", null, h("strong", null, HEADLINES[result.status]), " ", remarks.join(" "));
  const element = notice(result.warning ? "warn" : TONES[result.status], text);
  element.setAttribute("role", "alert");
  return element;
}

export function beforeAndAfter({ before, after }, meta) {
  if (!before) return null;
  const row = (name) => {
    const facts = Array.isArray(before[name]) ? { label: "Pairs (measured:reference)" } : meta.points[name];
    const cells = [before[name], after?.[name] ?? null].map((value) => h("td", null, detailText(value, facts)));
    return h("tr", null, h("th", { scope: "row" }, title(name, facts)), cells);
  };
  return table("compare", ["", "Before", "After"], Object.keys(before).map(row));
}

/** Makes progress and a Cancel button the dialog's step, below `above`, and gives the outcome. */
export function showProgress(dialog, device, first, above, draw) {
  if (first.status !== "running") return Promise.resolve(first);
  const [bar, trouble] = [h("div.progress"), h("div")];
  const message = h("strong", { role: "status" });
  async function onclick(event) {
    event.target.disabled = true;
    const result = await cancel(device, first.target);
    event.target.disabled = false;
    if (result.status === "rejected" || result.status === "unknown") trouble.replaceChildren(verdict(result));
  }
  const buttons = h("div.buttons", null, dialog.closeButton("Leave it running"), h("button.danger", { onclick }, "Cancel it"));
  dialog.step([...above, message, bar, trouble, buttons], draw);
  const onProgress = ({ ts, progress }) => {
    const elapsed = progress.elapsed + Math.max(0, gatewayTime() - Date.parse(ts)) / 1000;
    show(message, progress.message);
    show(
      bar,
      h("progress", { max: progress.steps, value: progress.step - 0.5, "aria-label": "Progress" }),
      h("p.note", null, `Step ${progress.step} of ${progress.steps} · ${duration(elapsed)} so far`),
    );
  };
  return follow(first, onProgress, dialog.signal);
}
