// Small parts that several views share.

import { h } from "./dom.js";
import { age, sentence, title, valueText, words } from "./format.js";

export const TONES = { ok: "good", running: "busy", cancelled: "quiet", rejected: "warn", failed: "bad", unknown: "bad" };
const QUIET_QUALITIES = new Set(["inactive", "unsupported", "unread"]);
const WIDTH = 100;
const HEIGHT = 30;
const FEWEST_SAMPLES = 20;

/** The tone is good, warn, bad, busy or quiet. */
export const badge = (tone, text) => h(`span.badge.${tone}`, null, text);
export const notice = (tone, ...content) => h(`div.notice.${tone}`, null, content);
export const deviceLink = (name) => `#/devices/${encodeURIComponent(name)}`;

export function deviceBadge(device) {
  if (device.online === false) return badge("bad", "Offline");
  if (device.running) return badge("busy", "Running");
  return device.online ? badge("good", "Online") : badge("quiet", "Starting");
}

export function qualityBadge({ quality }) {
  const tone = { good: "good", calibrating: "busy", no_response: "bad" }[quality];
  return badge(tone ?? (QUIET_QUALITIES.has(quality) ? "quiet" : "warn"), sentence(words(quality)));
}

export function reading(point) {
  const unit = point.unit && point.value !== null ? h("span.unit", null, ` ${point.unit}`) : null;
  return h("span.reading", null, h("span.value", null, valueText(point.value, point.precision)), unit);
}

export function tile(name, point) {
  return h(
    "div.tile",
    { "data-key": name },
    h("span.name", null, title(name, point)),
    reading(point),
    h(
      "span.state",
      null,
      point.quality !== "good" && qualityBadge(point),
      h("span.age", null, age(point.age)),
      h("span.range", null, range(point)),
    ),
    sparkline(point.trend),
  );
}

/** A trend fills its box however little it moves, so its range says whether the reading is steady. */
function range({ value, trend, precision }) {
  const known = numbersOf(trend ? [...trend, value] : []);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  return low < high && `${valueText(low, precision)} to ${valueText(high, precision)}`;
}

function numbersOf(trend) {
  return trend.filter((sample) => sample !== null).map(Number);
}

/** The line breaks where there was no value. */
export function sparkline(trend = []) {
  const known = numbersOf(trend);
  const low = Math.min(...known);
  const span = Math.max(...known) - low;
  const step = WIDTH / (Math.max(trend.length, FEWEST_SAMPLES) - 1);
  const runs = [[]];
  trend.forEach((sample, index) => {
    if (sample === null) return runs.push([]);
    const height = span ? (sample - low) / span : 0.5;
    const x = WIDTH - (trend.length - 1 - index) * step;
    runs.at(-1).push([x.toFixed(1), (HEIGHT - 3 - height * (HEIGHT - 6)).toFixed(1)]);
  });
  const drawn = runs.filter((run) => run.length > 1);
  const line = (run) => `M${run.join("L")}`;
  const area = (run) => `${line(run)}V${HEIGHT}H${run[0][0]}Z`;
  return h(
    "svg.trend",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" },
    h("path.area", { d: drawn.map(area).join("") }),
    h("path.line", { d: drawn.map(line).join("") }),
  );
}

export function table(kind, headings, rows) {
  const head = h("tr", null, headings.map((text) => h("th", { scope: "col" }, text)));
  return h(`table.${kind}`, null, h("thead", null, head), h("tbody", null, rows));
}
