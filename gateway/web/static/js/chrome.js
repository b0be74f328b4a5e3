// What every view has around it: the link to the gateway, the token's button, and the summary.

import { forgetToken, hasToken } from "./api.js";
import { openUnlock } from "./dialogs/unlock.js";
import { h, show } from "./dom.js";
import { bytes, clock, count, counted, duration, percent } from "./format.js";
import { live, refresh } from "./live.js";

const part = (id) => document.getElementById(id);

function staleWarning() {
  const since = live.heardAt ? ` What you see is from ${clock(live.heardAt)}.` : "";
  return live.lost && `${live.lost}${since} Trying again…`;
}

export function renderChrome() {
  part("lost").hidden = !live.lost;
  show(part("lost"), staleWarning());
  part("link").className = `badge ${live.lost ? "bad" : "good"}`;
  show(part("link"), live.lost ? "Lost" : "Live");
  if (!live.overview) return;
  const { access, version, uptime } = live.overview;
  renderAccess(access);
  show(part("summary"), summary(live.overview));
  show(part("about"), `Gateway ${version} · up for ${duration(uptime)}`);
}

function renderAccess(access) {
  const button = part("access");
  // With HTTP Basic the browser holds the token, and the page cannot make it forget.
  button.hidden = access === "full" && !hasToken();
  show(button, { full: "Lock", needs_token: "Unlock", read_only: "Read-only" }[access]);
  button.onclick = access === "full" ? lock : () => openUnlock();
}

function lock() {
  forgetToken();
  refresh();
}

function summary({ devices, buses, broker, outbox }) {
  const closed = buses.total - buses.open;
  const troubles = [closed && `${count(closed)} closed`, buses.overloaded && `${count(buses.overloaded)} overloaded`];
  return [
    figure(
      "Devices",
      devices.offline ? "bad" : "good",
      `${count(devices.online)} of ${count(devices.total)} online`,
      devices.offline ? `${count(devices.offline)} offline` : "None offline",
    ),
    figure(
      "Buses",
      closed ? "bad" : buses.overloaded ? "warn" : "good",
      `${count(buses.open)} of ${count(buses.total)} open`,
      troubles.filter(Boolean).join(", ") || `Highest load ${percent(buses.highest_load)}`,
    ),
    figure(
      "Broker",
      broker.connected ? (broker.refused ? "warn" : "good") : "bad",
      broker.connected ? "Connected" : "Disconnected",
      brokerNote(broker),
    ),
    figure(
      "Outbox",
      outbox.dropped ? "bad" : outbox.depth && !broker.connected ? "warn" : "good",
      `${count(outbox.depth)} waiting${outbox.depth && outbox.bytes ? `, ${bytes(outbox.bytes)}` : ""}`,
      `${count(outbox.delivered)} delivered, ${count(outbox.dropped)} dropped`,
    ),
  ];
}

function brokerNote({ connected, error, refused, connects }) {
  if (!connected) return error ?? "Connecting";
  if (refused) return `${counted(refused, "message")} refused`;
  return connects > 1 ? counted(connects - 1, "reconnect") : "No reconnects";
}

function figure(name, tone, headline, note) {
  return h(
    `div.figure.${tone}`,
    { "data-key": name },
    h("span.name", null, name),
    h("strong", null, headline),
    h("span.note", null, note),
  );
}
