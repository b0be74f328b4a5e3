// One device: all its points, its procedures, and its history.

import { devicePath, get } from "../api.js";
import { openCorrection } from "../dialogs/correction.js";
import { openProcedure } from "../dialogs/procedure.js";
import { whenUnlocked } from "../dialogs/unlock.js";
import { h, show } from "../dom.js";
import { dateAndTime, sentence, title } from "../format.js";
import { live } from "../live.js";
import { deviceBadge, notice } from "../widgets.js";
import { whereabouts } from "./devices.js";
import { historyList } from "./history.js";
import { pointCards } from "./points.js";

const HISTORY = 20;
const POINTS_AT_A_TIME = 200;

export function deviceView(name) {
  let described = { revision: null, meta: null };
  let recalled = { signs: null, entries: [] };
  let most = POINTS_AT_A_TIME;
  const again = () => live.data && render(live.data);
  const advanced = h("input", { type: "checkbox", onchange: again });
  const label = "Search points";
  const search = h("input", { type: "search", placeholder: label, "aria-label": label, oninput: again });
  const [heading, notices, points, aside] = ["div.heading", "div.stack", "div.stack", "aside.stack"].map((s) => h(s));

  async function load() {
    const state = await get(devicePath(name));
    if (state.meta_revision !== described.revision) {
      described = { revision: state.meta_revision, meta: await get(`${devicePath(name)}/meta`) };
    }
    // Searching the audit trail is slow, so it waits for a sign that the trail has grown.
    const signs = JSON.stringify([live.overview?.commands, state.running?.target, state.meta_revision]);
    if (signs !== recalled.signs) recalled = { signs, ...(await get("history", { device: name, limit: HISTORY })) };
    return { state, meta: described.meta, history: recalled.entries };
  }

  function render(device) {
    const { state, meta, history } = device;
    const wanted = search.value.trim().toLowerCase();
    const names = Object.entries(meta.points)
      .filter(([point, facts]) =>
        wanted ? `${point} ${title(point, facts)}`.toLowerCase().includes(wanted) : advanced.checked || !facts.advanced,
      )
      .map(([point]) => point);
    const showMore = () => {
      most += POINTS_AT_A_TIME;
      again();
    };
    show(heading, h("h1", null, state.label), deviceBadge(state), h("p.note", null, whereabouts(state)));
    show(notices, standingNotices(device));
    show(
      points,
      names.length ? pointCards(device, names.slice(0, most)) : h("p.empty", null, "No point matches."),
      names.length > most && h("button", { onclick: showMore }, `Show more of ${names.length} points`),
    );
    show(
      aside,
      procedureCards(device, advanced.checked),
      h("section.card", null, h("h2", null, "History"), historyList(history, meta)),
    );
  }

  const toolbar = h("div.toolbar", null, heading, h("label.check", null, advanced, "Advanced"), search);
  const element = h("div", null, toolbar, notices, h("div.columns", null, points, aside));
  return { title: name, element, load, render };
}

function standingNotices(device) {
  const { running, offline_reason, points } = device.state;
  const unfinished = Object.entries(points).filter(([, point]) => point.captured);
  return [
    offline_reason && notice("bad", `Offline: ${offline_reason}`),
    running &&
      notice(
        "busy",
        h("span", null, `${title(running.target, device.meta.procedures[running.target])}: ${running.progress.message}`),
        h("button", { onclick: () => openProcedure(device, running.target, { running }) }, "Show progress"),
      ),
    unfinished.map(([name, point]) =>
      notice(
        "warn",
        h("span", null, `${title(name, point)} counts as calibrating until its captures are applied or discarded.`),
        h("button", { onclick: whenUnlocked(() => openCorrection(device, name)) }, "Continue"),
      ),
    ),
  ];
}

function procedureCards(device, withAdvanced) {
  const { procedures } = device.meta;
  const listed = Object.entries(procedures).filter(([, facts]) => withAdvanced || !facts.advanced);
  const rows = (calibrations) =>
    listed
      .filter(([, facts]) => !!facts.calibration === calibrations)
      .map(([name, facts]) => procedureRow(name, facts, () => openProcedure(device, name)));
  const calibrations = rows(true);
  if (procedures.correction_capture) {
    const facts = {
      label: "Correct a reading",
      description: "Compares a point with references and corrects it in the gateway. The device is not changed.",
      allowed: true,
    };
    calibrations.push(procedureRow("correction_", facts, () => openCorrection(device)));
  }
  const last = device.state.last_calibration;
  const lastNote = last ? `Last: ${title(last.target, procedures[last.target])}, ${dateAndTime(last.ts)}` : "None on record";
  const card = (heading, note, items) =>
    items.length > 0 &&
    h("section.card", { "data-key": heading }, h("h2", null, heading, h("span.note", null, note)), h("ul.list", null, items));
  return [card("Calibration", lastNote, calibrations), card("Procedures", null, rows(false))];
}

function procedureRow(name, facts, open) {
  const label = title(name, facts);
  const barred = facts.guarded ? "guarded in the site config" : "the device is read-only";
  return h(
    "li.action",
    { "data-key": name },
    h("div", null, h("strong", null, label), h("p.note", null, facts.description)),
    facts.allowed
      ? h("button", { "aria-label": `Open: ${label}`, onclick: whenUnlocked(open) }, "Open")
      : h("span.note", { title: sentence(barred) }, facts.guarded ? "Guarded" : "Read-only"),
  );
}
