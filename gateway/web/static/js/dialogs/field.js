// An input for a point or an argument. What was typed is sent as it is; the gateway alone judges it.

import { h } from "../dom.js";
import { title } from "../format.js";

let fields = 0;

export function field(name, facts, initial = facts.default) {
  const id = `field-${++fields}`;
  const isBoolean = facts.kind === "boolean" || facts.type === "boolean";
  const isText = (facts.kind ?? facts.type) === "text";
  const choices = isBoolean ? [["true", "On"], ["false", "Off"]] : facts.options?.map((option) => [option, option]);
  const common = { id, required: !facts.optional && facts.kind !== "text", "aria-describedby": `${id}-hint` };
  const input = choices
    ? h("select", common, [["", "Choose…"], ...choices].map(([value, text]) => h("option", { value }, text)))
    : // Not type=number, which changes under the mouse wheel and reads commas by the browser's language.
      h("input", { ...common, autocomplete: "off", spellcheck: "false", inputmode: !isText && facts.min >= 0 && "decimal" });
  input.value = String(initial ?? "");
  const element = h(
    "div.field",
    null,
    h("label", { for: id }, title(name, facts), facts.optional && " (optional)"),
    h("div.entry", null, input, facts.unit && h("span.unit", null, facts.unit)),
    h("p.note", { id: `${id}-hint` }, [facts.description, limits(facts)].filter(Boolean).join(" ")),
  );
  return { name, element, input, value: () => (isText ? input.value : input.value.trim()) };
}

function limits({ min, max, step, length }) {
  if (length) return `Up to ${length} characters.`;
  const range = [min !== undefined && `from ${min}`, max !== undefined && `up to ${max}`].filter(Boolean).join(" ");
  const text = [range, step && `in steps of ${step}`].filter(Boolean).join(", ");
  return text && `A number ${text}.`;
}
