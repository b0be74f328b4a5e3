// Leads through a procedure: prepare, run, result.

import { get } from "../api.js";
import { start } from "../commands.js";
import { h, show } from "../dom.js";
import { detailText, title } from "../format.js";
import { historyList } from "../views/history.js";
import { notice, tile } from "../widgets.js";
import { Dialog, form, steps } from "./dialog.js";
import { field } from "./field.js";
import { beforeAndAfter, showProgress, verdict } from "./outcome.js";

const STEPS = ["Prepare", "Run", "Result"];
const LIVE_READINGS = 4;
const EARLIER_RUNS = 5;

/** With `running`, it joins that run. `args` fills in the form. */
export function openProcedure({ state, meta }, name, { running, args = {} } = {}) {
  const facts = meta.procedures[name];
  const dialog = new Dialog(title(name, facts), [state.label, facts.description].filter(Boolean).join(" · "));
  const readings = h("div.tiles");
  const isWatched = (point) =>
    facts.marks?.includes(point) ?? (meta.points[point]?.category === "measurement" && !meta.points[point].advanced);
  const draw = ({ state: { points } }) =>
    show(readings, Object.keys(points).filter(isWatched).slice(0, LIVE_READINGS).map((point) => tile(point, points[point])));
  const history = () => earlierRuns(state.name, meta, (target) => target === name);

  function prepare() {
    const fields = Object.entries(facts.args).map(([arg, about]) => field(arg, about, args[arg]));
    const trouble = h("div");
    async function submit() {
      trouble.replaceChildren();
      const given = fields.filter((entry) => entry.value() !== "").map((entry) => [entry.name, entry.value()]);
      const first = await start(state.name, name, Object.fromEntries(given));
      if (first.status === "rejected") trouble.replaceChildren(verdict(first));
      else run(first);
    }
    const buttons = h("div.buttons", null, dialog.closeButton(), h("button.primary", null, "Start"));
    const instructions = facts.instructions && notice("busy", facts.instructions);
    const entry = form(submit, fields.map((entry) => entry.element), trouble, buttons);
    dialog.step([steps(STEPS, 0), instructions, readings, entry, history()], draw);
  }

  async function run(first) {
    const result = await showProgress(dialog, state.name, first, [steps(STEPS, 1), readings], draw);
    const found = result.value && `${title(detailText(result.value, meta.points))}.`;
    const buttons = h("div.buttons", null, dialog.closeButton());
    dialog.step([steps(STEPS, 2), verdict(result, found), beforeAndAfter(result, meta), readings, buttons, history()], draw);
  }

  if (running) run(running);
  else prepare();
}

/** Fills itself in when the gateway has answered. */
export function earlierRuns(device, meta, isWanted) {
  const section = h("section.earlier");
  const fill = (content) => section.replaceChildren(h("h3", null, "History"), content);
  get("history", { device, kind: "run", limit: 200 }).then(
    ({ entries }) => fill(historyList(entries.filter((entry) => isWanted(entry.target)).slice(-EARLIER_RUNS), meta)),
    () => fill(h("p.empty", null, "It could not be loaded.")),
  );
  return section;
}
