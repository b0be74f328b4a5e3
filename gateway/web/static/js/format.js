// Values, names and times as people read them.

export const NOTHING = "–";

export const words = (name) => name.replaceAll("_", " ");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const title = (name, facts) => facts?.label ?? sentence(words(name));
export const count = (number) => number.toLocaleString("en-US");
export const counted = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;
export const percent = (share) => `${(share * 100).toFixed(share < 0.1 ? 1 : 0)} %`;

export function valueText(value, precision) {
  if (value === null || value === undefined) return NOTHING;
  if (typeof value === "boolean") return value ? "On" : "Off";
  return typeof value === "number" && precision !== undefined ? value.toFixed(precision) : String(value);
}

/** Padded to the point's decimals but never rounded: for what was, or is to be, written. */
export function exactText(value, facts) {
  const padded = valueText(value, facts?.precision);
  const text = typeof value === "number" && Number(padded) !== value ? String(value) : padded;
  return facts?.unit && text !== NOTHING ? `${text} ${facts.unit}` : text;
}

/** Arguments, readings by name, or a correction's measured:actual pairs. `facts` describes them. */
export function detailText(detail, facts = {}) {
  if (Array.isArray(detail)) return detail.map((pair) => pair.join(":")).join(", ") || "none";
  if (detail === null || typeof detail !== "object") return exactText(detail, facts);
  return Object.entries(detail)
    .map(([name, value]) => `${words(name)} ${detailText(value, facts[name])}`)
    .join(", ");
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

export function age(seconds) {
  if (seconds === null) return "never read";
  return seconds < 1.5 ? "just now" : `${duration(seconds)} ago`;
}

export function milliseconds(seconds) {
  return seconds === null ? NOTHING : `${(seconds * 1000).toFixed(seconds < 0.1 ? 1 : 0)} ms`;
}

export function bytes(size) {
  return size < 2 ** 20 ? `${Math.ceil(size / 1024)} KiB` : `${(size / 2 ** 20).toFixed(1)} MiB`;
}

const TIME = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
const formatter = (options) => {
  const format = new Intl.DateTimeFormat(undefined, { ...TIME, ...options });
  return (time) => format.format(new Date(time));
};
export const clock = formatter({});
export const preciseClock = formatter({ fractionalSecondDigits: 3 });
export const dateAndTime = formatter({ year: "numeric", month: "short", day: "numeric" });
