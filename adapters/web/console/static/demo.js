// The demo's controls.

import { call } from "./api.js";
import { act } from "./dialog.js";
import { byId, h, show } from "./dom.js";
import { isOperator, state } from "./state.js";
import { span, when } from "./words.js";

const FAULTS = { flood: "Flood", dead: "Dead sensor", stuck: "Stuck gate" };
const SPEEDS = [600, 3600, 10800, 43200];

export function showDemo() {
  const { demo, selected } = state;
  byId("demo").hidden = !demo;
  if (!demo) return;
  const disabled = !(state.live && isOperator());
  const send = (method, path, body) => act(() => call(method, `demo/${path}`, body));
  const speeds = [...new Set([...SPEEDS, demo.speed])];
  const onchange = ({ target }) => send("PUT", "pace", { speed: Number(target.value) || null });
  show(byId("demo"),
    h("p", null, h("strong", null, demo.paused ? "Demo, paused" : "Demo"), h("span.note", null, " Simulated, on synthetic data")),
    h("div.buttons", null,
      h("button", { disabled, onclick: () => send("PUT", "pace", { paused: !demo.paused }) },
        demo.paused ? "Resume" : "Pause"),
      h("select", { disabled, onchange, "aria-label": "Speed" }, speeds.map((speed) =>
        h("option", { value: speed ?? "", selected: speed === demo.speed },
          speed ? `${span(speed)} a second` : "Full speed")))),
    h("div.buttons", { role: "group", "aria-label": `Inject a fault at ${selected}` },
      h("span.note", null, "Inject"),
      Object.entries(FAULTS).map(([kind, text]) =>
        h("button", { disabled, onclick: () => send("POST", "faults", { kind, reservoir: selected }) }, text))),
    demo.faults.length > 0 && h("div.buttons", null,
      h("span", null, demo.faults.map(({ kind, at, start }) => `${FAULTS[kind]} at ${at} from ${when(start)}`).join("; ")),
      h("button", { disabled, onclick: () => send("DELETE", "faults") }, "End faults")));
}
