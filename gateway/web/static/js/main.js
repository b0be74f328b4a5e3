// Chooses the view by the address. A view is {title, element, load(), render(data)}.

import { adoptTokenFromAddress } from "./api.js";
import { renderChrome } from "./chrome.js";
import { closeDialog } from "./dialogs/dialog.js";
import { h, show } from "./dom.js";
import { sentence } from "./format.js";
import { keepAsking, live, onUpdate, watch } from "./live.js";
import { busesView } from "./views/buses.js";
import { deviceView } from "./views/device.js";
import { devicesView } from "./views/devices.js";
import { historyView } from "./views/history.js";

const main = document.querySelector("main");
const refusal = h("div.notice.bad", { role: "alert", hidden: true });
// Made once, so that each keeps its search and its page.
const sections = new Map([
  ["devices", devicesView()],
  ["buses", busesView()],
  ["history", historyView()],
]);
let view;

function navigate() {
  adoptTokenFromAddress();
  closeDialog();
  const [, wanted, name] = location.hash.split("/");
  const section = sections.has(wanted) ? wanted : "devices";
  view = section === "devices" && name ? deviceView(decoded(name)) : sections.get(section);
  for (const link of document.querySelectorAll(".bar nav a")) {
    link.ariaCurrent = link.hash === `#/${section}` ? "page" : null;
  }
  document.title = `${view.title} · Modbus gateway`;
  // What it showed last time is old by now.
  view.element.classList.add("stale");
  refusal.hidden = true;
  main.replaceChildren(refusal, view.element);
  watch(view.load);
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

onUpdate(() => {
  renderChrome();
  refusal.hidden = !live.refusal;
  view.element.hidden = !!live.refusal;
  show(refusal, live.refusal && sentence(live.refusal));
  if (!live.data) return;
  view.render(live.data);
  view.element.classList.remove("stale");
});

addEventListener("hashchange", () => {
  navigate();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
navigate();
keepAsking();
