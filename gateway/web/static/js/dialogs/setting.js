// Changes one point.

import { write } from "../commands.js";
import { h, show } from "../dom.js";
import { exactText, title } from "../format.js";
import { tile } from "../widgets.js";
import { Dialog, form } from "./dialog.js";
import { field } from "./field.js";
import { verdict } from "./outcome.js";

export function openSetting({ state, meta }, name) {
  const facts = meta.points[name];
  const dialog = new Dialog(`Change ${title(name, facts)}`, state.label);
  const [present, trouble] = [h("div.tiles"), h("div")];
  // Only a text may be empty, so only a text starts as it is: Enter alone must not clear it.
  const entry = field(name, { ...facts, label: "New value" }, facts.kind === "text" ? state.points[name]?.value : null);
  const draw = ({ state: { points } }) =>
    show(present, Object.hasOwn(points, name) && tile(name, { ...points[name], label: "Now" }));

  async function submit() {
    trouble.replaceChildren();
    const result = await write(state.name, name, entry.value());
    if (result.status !== "ok") return trouble.replaceChildren(verdict(result));
    const readBack = (result.value ?? null) !== null && !facts.write_only;
    const success = readBack ? `The value is now ${exactText(result.value, facts)}.` : "The device accepted it.";
    dialog.step([present, verdict(result, success), h("div.buttons", null, dialog.closeButton())], draw);
  }

  const buttons = h("div.buttons", null, dialog.closeButton(), h("button.primary", null, "Write"));
  dialog.step([present, form(submit, entry.element, trouble, buttons)], draw);
}
