// Leads through a correction in the gateway: choose a point, capture references, apply them.

import { start } from "../commands.js";
import { h, show } from "../dom.js";
import { detailText, exactText, title } from "../format.js";
import { notice, table, tile } from "../widgets.js";
import { Dialog, form, steps } from "./dialog.js";
import { field } from "./field.js";
import { beforeAndAfter, showProgress, verdict } from "./outcome.js";
import { earlierRuns, openProcedure } from "./procedure.js";

const STEPS = ["Point", "Capture", "Result"];
const INSTRUCTIONS = [
  "Put the sensor at the first reference, wait until the reading is steady, and enter the reference's value.",
  "Capture a second reference to correct the slope too, or apply this one as an offset.",
  "Apply these captures, or add more for a curve.",
];

export function openCorrection(device, point) {
  const wizard = new Wizard(device);
  if (point) wizard.capture(point, device.state.points[point].captured);
  else wizard.choose();
}

class Wizard {
  constructor(device) {
    this.device = device;
    this.name = device.state.name;
    this.meta = device.meta;
    this.dialog = new Dialog("Correct a reading", `${device.state.label} · The device itself is not changed.`);
    this.readings = h("div.tiles");
  }

  choose() {
    const { options } = this.meta.procedures.correction_capture.args.point;
    const entry = field("point", { options, description: "The point to correct." }, options[0]);
    const next = () => this.capture(entry.value(), this.device.state.points[entry.value()].captured);
    const standing = h("div");
    const draw = (device) => {
      const point = entry.value();
      const { correction } = device.state.points[point] ?? {};
      const remove = () => openProcedure(device, "correction_clear", { args: { point } });
      this.draw(point, device);
      show(
        standing,
        correction &&
          notice("quiet", h("span", null, `Corrected by the pairs ${detailText(correction)}`), h("button", { type: "button", onclick: remove }, "Remove…")),
      );
    };
    entry.input.onchange = () => draw(this.device);
    const buttons = h("div.buttons", null, this.dialog.closeButton(), h("button.primary", null, "Next"));
    this.dialog.step([steps(STEPS, 0), form(next, entry.element, this.readings, standing, buttons), this.history()], draw);
  }

  /** `last` is the result that led back here, if it was not a success. */
  capture(point, captured = [], last = null) {
    const facts = this.meta.points[point];
    const entry = field("reference value", { unit: facts.unit, description: `What ${title(point, facts)} should read now.` });
    const row = (pair, index) =>
      h("tr", null, h("th", { scope: "row" }, `Capture ${index + 1}`), pair.map((value) => h("td", null, exactText(value, facts))));
    const act = async (procedure, args) => {
      const result = await this.run(procedure, point, args);
      if (result.status !== "ok") this.capture(point, captured, result);
      else if (procedure === "correction_apply") this.finish(point, result);
      else this.capture(point, result.value.captured);
    };
    const discard = h("button.danger", { type: "button", onclick: () => act("correction_discard") }, "Discard");
    const apply = h("button.primary", null, `Apply ${captured.length === 1 ? "as an offset" : "the correction"}`);
    entry.element.querySelector(".entry").append(h(captured.length ? "button" : "button.primary", null, "Capture"));
    this.dialog.step(
      [
        steps(STEPS, 1),
        notice("busy", INSTRUCTIONS[Math.min(captured.length, 2)]),
        this.readings,
        captured.length > 0 && table("compare", ["", "Measured", "Reference"], captured.map(row)),
        form(() => act("correction_capture", { actual: entry.value() }), entry.element),
        last && verdict(last),
        form(() => act("correction_apply"), h("div.buttons", null, this.dialog.closeButton(), captured.length > 0 && [discard, apply])),
      ],
      (device) => this.draw(point, device),
    );
  }

  finish(point, result) {
    const buttons = h("div.buttons", null, this.dialog.closeButton());
    const outcome = [verdict(result, "The correction is in force."), beforeAndAfter(result, this.meta)];
    this.dialog.step([steps(STEPS, 2), ...outcome, this.readings, buttons, this.history()], (device) => this.draw(point, device));
  }

  async run(procedure, point, args) {
    const first = await start(this.name, procedure, { point, ...args });
    return showProgress(this.dialog, this.name, first, [steps(STEPS, 1), this.readings], (device) => this.draw(point, device));
  }

  draw(name, device) {
    this.device = device;
    const point = device.state.points[name];
    const uncorrected = point?.correction && { ...point, label: "Uncorrected", value: point.uncorrected, trend: [] };
    show(this.readings, point && tile(name, point), uncorrected && tile("", uncorrected));
  }

  history() {
    return earlierRuns(this.name, this.meta, (target) => target.startsWith("correction_"));
  }
}
