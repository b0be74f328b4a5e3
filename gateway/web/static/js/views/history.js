// The audit trail: every write and procedure, whoever asked for it.

import { get } from "../api.js";
import { h, show } from "../dom.js";
import { dateAndTime, detailText, sentence, title, words } from "../format.js";
import { TONES, badge, deviceLink } from "../widgets.js";

const LIMIT = 100;

export function historyView() {
  const card = h("section.card");
  const note = h("p.note", null, `The latest ${LIMIT} commands, from every source`);
  return {
    title: "History",
    element: h("div", null, h("div.toolbar", null, h("h1", null, "History"), note), card),
    load: () => get("history", { limit: LIMIT }),
    render: ({ entries }) => show(card, historyList(entries)),
  };
}

/** With `meta`, all the entries are that device's. Units are left out: they may have been others then. */
export function historyList(entries, meta) {
  if (!entries.length) return h("p.empty", null, "Nothing yet.");
  return h("ul.list", null, [...entries].reverse().map((entry) => item(entry, meta)));
}

function changes(before, after) {
  if (typeof after !== "object") return `${detailText(before)} → ${detailText(after)}`;
  return Object.keys(after)
    .filter((name) => detailText(before?.[name]) !== detailText(after[name]))
    .map((name) => `${sentence(words(name))} ${detailText(before?.[name])} → ${detailText(after[name])}`)
    .join("; ");
}

function item(entry, meta) {
  const facts = (entry.kind === "write" ? meta?.points : meta?.procedures)?.[entry.target];
  const asked = detailText(entry.arguments);
  const change = entry.after !== null && changes(entry.before, entry.after);
  return h(
    "li.entry",
    null,
    h(
      "div",
      null,
      !meta && [h("a", { href: deviceLink(entry.device) }, entry.device), " "],
      h("strong", null, facts ? title(entry.target, facts) : entry.target),
      asked && (entry.kind === "write" ? ` to ${asked}` : ` with ${asked}`),
      change && h("p", null, change),
      entry.message && h("p", null, sentence(entry.message)),
      h("p.note", null, `${dateAndTime(entry.ts)} · from ${entry.source}`),
    ),
    badge(TONES[entry.status], entry.status === "ok" ? "Done" : sentence(entry.status)),
  );
}
