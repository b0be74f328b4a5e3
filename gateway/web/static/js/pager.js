// A search box and page buttons. The gateway does the filtering, so a large site costs no more than a small one.

import { h, show } from "./dom.js";
import { count } from "./format.js";
import { refresh } from "./live.js";

export class Pager {
  constructor(label, limit) {
    this.limit = limit;
    this.offset = 0;
    this.search = h("input", { type: "search", placeholder: label, "aria-label": label, oninput: () => this.go(0) });
    this.buttons = h("nav.pager", { "aria-label": "Pages" });
  }

  get query() {
    return { search: this.search.value, offset: this.offset, limit: this.limit };
  }

  go(offset) {
    this.offset = offset;
    refresh();
  }

  render(total) {
    const { offset, limit } = this;
    if (offset && offset >= total) return this.go(0);
    const end = Math.min(total, offset + limit);
    show(
      this.buttons,
      total > limit && [
        h("button", { disabled: offset === 0, onclick: () => this.go(offset - limit) }, "Previous"),
        h("span", null, `${count(offset + 1)}–${count(end)} of ${count(total)}`),
        h("button", { disabled: end === total, onclick: () => this.go(end) }, "Next"),
      ],
    );
  }
}
