// One modal dialog at a time. The browser keeps the focus inside it, and closes it on Escape.

import { h, show } from "../dom.js";
import { clock } from "../format.js";
import { live, onUpdate } from "../live.js";

export function closeDialog() {
  document.querySelector("dialog[open]")?.close();
}

export class Dialog {
  #closed = new AbortController();
  #body = h("div.body");
  #draw = () => {};

  constructor(heading, note) {
    closeDialog();
    const lost = h("div.notice.bad", { role: "alert", hidden: true });
    const header = h("header", null, h("h2", { id: "dialog-title" }, heading), note && h("p.note", null, note));
    const element = h("dialog", { "aria-labelledby": "dialog-title" }, header, lost, this.#body);
    element.onclose = () => {
      this.#closed.abort();
      element.remove();
    };
    const update = () => {
      const trouble = live.lost ?? live.refusal;
      lost.hidden = !trouble;
      show(lost, live.lost ? `${live.lost} What you see is from ${clock(live.heardAt)}.` : trouble);
      element.classList.toggle("stale", !!trouble);
      if (live.data) this.#draw(live.data);
    };
    onUpdate(update, this.signal);
    update();
    this.close = () => element.close();
    document.body.append(element);
    element.showModal();
  }

  get signal() {
    return this.#closed.signal;
  }

  /** Shows a step. `draw` updates its live parts with the view's data, now and whenever there is more. */
  step(content, draw = () => {}) {
    this.#draw = draw;
    if (live.data) draw(live.data);
    this.#body.replaceChildren(...content.filter(Boolean));
    // Never a button that changes something: a key that is held down must not press it.
    this.#body.querySelector("input, select, [data-safe]")?.focus();
  }

  closeButton(label = "Close") {
    return h("button", { type: "button", "data-safe": true, onclick: this.close }, label);
  }
}

/** A form that is disabled while `submit` works, so that a double click sends one command. */
export function form(submit, ...content) {
  const fieldset = h("fieldset", null, content);
  async function onsubmit(event) {
    event.preventDefault();
    if (fieldset.disabled) return;
    const focused = document.activeElement;
    fieldset.disabled = true;
    try {
      await submit();
    } finally {
      fieldset.disabled = false;
      if (fieldset.isConnected) focused.focus();
    }
  }
  const onkeydown = (event) => {
    if (event.key === "Enter" && event.repeat) event.preventDefault();
  };
  return h("form", { onsubmit, onkeydown }, fieldset);
}

export function steps(names, current) {
  const item = (name, index) =>
    h(index < current ? "li.done" : "li", { "aria-current": index === current && "step" }, name);
  return h("ol.steps", null, names.map(item));
}
