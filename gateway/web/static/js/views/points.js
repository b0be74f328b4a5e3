// A device's points, in one table for each category.

import { openSetting } from "../dialogs/setting.js";
import { whenUnlocked } from "../dialogs/unlock.js";
import { h } from "../dom.js";
import { age, exactText, title } from "../format.js";
import { qualityBadge, reading, sparkline, table } from "../widgets.js";

const CATEGORIES = {
  measurement: "Measurements",
  setting: "Settings",
  diagnostic: "Diagnostics",
  identity: "Identity",
};

export function pointCards(device, names) {
  return Object.entries(CATEGORIES).map(([category, heading]) => {
    const rows = names.filter((name) => device.meta.points[name].category === category).map((name) => row(device, name));
    const headings = ["Point", "Value", "Quality", "Age", "Trend or change"];
    return (
      rows.length > 0 &&
      h(`section.card.${category}`, { "data-key": category }, h("h2", null, heading), table("points", headings, rows))
    );
  });
}

function row(device, name) {
  const facts = device.meta.points[name];
  const point = Object.hasOwn(device.state.points, name) && device.state.points[name];
  const label = title(name, facts);
  const change = facts.writable
    ? h("button", { "aria-label": `Change ${label}`, onclick: whenUnlocked(() => openSetting(device, name)) }, "Change")
    : facts.guarded && h("span.note", { title: "Add it to the device's `allow` in the site config" }, "Guarded");
  const corrected = point.correction && h("p.note", null, `Corrected from ${exactText(point.uncorrected, point)}`);
  return h(
    "tr",
    { "data-key": name },
    h("th", { scope: "row", title: name }, label, facts.description && h("p.note", null, facts.description)),
    h("td.shown", null, point ? reading(point) : h("span.note", null, "Write-only"), corrected),
    h("td.quality", null, point && qualityBadge(point)),
    h("td.age", null, point && age(point.age)),
    h("td.last", null, h("div", null, point.trend && sparkline(point.trend), change)),
  );
}
