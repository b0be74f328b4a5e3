// Every device as a card, a page at a time.

import { get } from "../api.js";
import { h, show } from "../dom.js";
import { counted, sentence } from "../format.js";
import { Pager } from "../pager.js";
import { deviceBadge, deviceLink, tile } from "../widgets.js";

const PAGE = 24;

export function devicesView() {
  const pager = new Pager("Search devices", PAGE);
  const offlineOnly = h("input", { type: "checkbox", onchange: () => pager.go(0) });
  const cards = h("div.cards");
  const toolbar = h(
    "div.toolbar",
    null,
    h("h1", null, "Devices"),
    h("label.check", null, offlineOnly, "Offline only"),
    pager.search,
  );
  return {
    title: "Devices",
    element: h("div", null, toolbar, cards, pager.buttons),
    load: () => get("devices", { ...pager.query, ...(offlineOnly.checked && { online: false }) }),
    render({ total, devices }) {
      show(cards, total ? devices.map(card) : h("p.empty", null, "No device matches."));
      pager.render(total);
    },
  };
}

export function whereabouts(device) {
  const name = device.label !== device.name && device.name;
  return [name, device.description, `${device.bus}, unit ${device.unit_id}`].filter(Boolean).join(" · ");
}

function card(device) {
  return h(
    "article.card.device",
    { "data-key": device.name },
    h(
      "header",
      null,
      h("h2", null, h("a", { href: deviceLink(device.name) }, device.label)),
      device.more_points > 0 && h("span.more", null, `+${counted(device.more_points, "point")}`),
      deviceBadge(device),
      h("p.note", null, whereabouts(device)),
    ),
    h("div.tiles", null, Object.entries(device.points).map(([name, point]) => tile(name, point))),
    device.offline_reason && h("p.reason", null, sentence(device.offline_reason)),
  );
}
