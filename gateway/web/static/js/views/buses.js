// Each bus's load, errors and latest frames.

import { get } from "../api.js";
import { h, show } from "../dom.js";
import { count, counted, milliseconds, percent, preciseClock, words } from "../format.js";
import { Pager } from "../pager.js";
import { badge, table } from "../widgets.js";

const PAGE = 8;
const FRAMES = 50;
const ARROWS = { request: "→", reply: "←" };

export function busesView() {
  const pager = new Pager("Search buses", PAGE);
  const paused = h("input", { type: "checkbox" });
  const cards = h("div.stack");
  const toolbar = h("div.toolbar", null, h("h1", null, "Buses"), h("label.check", null, paused, "Hold frames"), pager.search);
  let frames = new Map();
  return {
    title: "Buses",
    element: h("div", null, toolbar, cards, pager.buttons),
    load: () => get("buses", { ...pager.query, frames: FRAMES }),
    render({ total, buses }) {
      frames = new Map(buses.map((bus) => [bus.name, (paused.checked && frames.get(bus.name)) || bus.frames]));
      show(cards, total ? buses.map((bus) => card(bus, frames.get(bus.name))) : h("p.empty", null, "No bus matches."));
      pager.render(total);
    },
  };
}

function card(bus, frames) {
  const errors = Object.entries(bus.errors);
  const state = !bus.open ? badge("bad", "Closed") : bus.overloaded ? badge("warn", "Overloaded") : badge("good", "Open");
  const fact = (name, ...value) => h("div", null, h("dt", null, name), h("dd", null, value));
  return h(
    "section.card.bus",
    { "data-key": bus.name },
    h(
      "header",
      null,
      h("h2", null, bus.name),
      state,
      h("p.note", null, `${bus.address} · ${bus.framing.toUpperCase()} · ${counted(bus.devices, "device")}`),
    ),
    h(
      "dl.facts",
      null,
      fact("Load", percent(bus.load), h("progress", { value: bus.load, "aria-label": "Load" })),
      fact("Requests", count(bus.requests)),
      fact("Mean latency", milliseconds(bus.latency)),
      fact("Mean lateness", milliseconds(bus.lateness)),
      fact("Missed polls", count(bus.missed_polls)),
      fact("Errors", errors.length ? errors.map(([kind, times]) => badge("warn", `${words(kind)} ${count(times)}`)) : "0"),
    ),
    h(
      "div.scroll",
      { tabindex: 0, role: "region", "aria-label": `Latest frames on ${bus.name}` },
      table("frames", ["Time", "Meaning", "Bytes", "After"], [...frames].reverse().map(frameRow)),
    ),
  );
}

function frameRow(frame) {
  return h(
    frame.kind in ARROWS || frame.kind === "echo" ? "tr" : "tr.fault",
    null,
    h("td", null, preciseClock(frame.ts)),
    h("td", null, `${ARROWS[frame.kind] ?? "!"} ${frame.meaning}`),
    h("td.hex", null, frame.hex),
    h("td", null, frame.elapsed !== null && milliseconds(frame.elapsed)),
  );
}
