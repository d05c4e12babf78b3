// An override in two steps: say what you want, then see what it would do.

import { call } from "./api.js";
import { done, form, open, reasonField } from "./dialog.js";
import { badge, h, table } from "./dom.js";
import { draw, line, palette } from "./plot.js";
import { named, state } from "./state.js";
import { amount, capital, converted, flow, number, prose, span, unit, wall, when } from "./words.js";

const SPANS = { minutes: 60, hours: 3600, days: 86400 };

export function beginOverride(reservoir) {
  const path = `overrides/${encodeURIComponent(reservoir.name)}`;
  let { revision } = state.status;
  const entry = form({
    fields: fields(reservoir),
    action: "Preview",
    async submit(data) {
      const asked = {
        release_m3s: data.get("release") / unit("m3/s").factor,
        duration_s: data.get("duration") * SPANS[data.get("span")],
        outlet: data.get("outlet") || null,
      };
      const outcome = await call("POST", `${path}/preview`, asked);
      revision ??= outcome.revision;
      if (entry.closest("dialog")?.open) review(asked, data.get("reason"), outcome);
    },
  });
  const enter = () => open(`Override ${reservoir.name}: step 1 of 2`, entry);

  function review(asked, reason, outcome) {
    const chart = h("div.plot.preview", { role: "img", "aria-label": "The level, with the override and by the plan" });
    open(`Override ${reservoir.name}: step 2 of 2`, form({
      fields: [summary(asked, reason), chart, consequences(reservoir.name, outcome)],
      action: "Confirm override",
      back: enter,
      async submit(data) {
        done(await call("PUT", path, { ...asked, reason, revision, confirm: data.getAll("confirm") }));
      },
      refused(error) {
        if (error.status !== 409) return;
        revision = null; // this preview no longer holds, and the next one brings its own
        enter();
        entry.querySelector(".refusal").textContent = prose(error.message);
      },
    }));
    drawLevels(chart, reservoir.name, outcome);
  }

  enter();
}

function fields({ name, outlets, pumps }) {
  const { answer } = named(state.status.reservoirs, name);
  const { name: flowUnit, factor } = unit("m3/s");
  const value = answer && Number((answer.release_m3s * factor).toPrecision(3));
  const [duration, usual] = state.demo ? [2, "days"] : [6, "hours"];
  return [
    h("div.pair", null,
      h("label", null, `Release (${flowUnit}${pumps ? "; below 0 to pump" : ""})`,
        h("input", { name: "release", type: "number", min: pumps ? null : 0, step: "any", value, required: true, autofocus: true })),
      h("label", null, "Through",
        h("select", { name: "outlet" },
          h("option", { value: "" }, "all outlets"),
          outlets.map((outlet) => h("option", { value: outlet }, `${outlet} only`))))),
    h("div.pair", null,
      h("label", null, "Duration",
        h("input", { name: "duration", type: "number", min: 0, step: "any", value: duration, required: true })),
      h("label", null, "Counted in",
        h("select", { name: "span" },
          Object.keys(SPANS).map((one) => h("option", { selected: one === usual }, one))))),
    reasonField(true),
    h("p.note", null, "Nothing changes until you confirm, in the next step."),
  ];
}

const summary = ({ release_m3s, duration_s, outlet }, reason) =>
  h("p", null,
    h("strong", null, `${flow(release_m3s)}${outlet ? ` through ${outlet}` : ""} for ${span(duration_s)}`),
    ": ", h("q", null, reason));

function consequences(name, { overridden, planned, limits, cost, cost_unit }) {
  const compare = (kind, si, label, pick) => Object.keys(overridden[kind]).map((node) => [
    label(node),
    h("strong", null, amount(pick(overridden[kind][node]), si)),
    amount(pick(planned[kind][node]), si),
  ]);
  const peak = (values) => Math.max(...values);
  const price = `${number(Math.abs(cost))} ${cost_unit}`;
  return [
    table(["", "Override", "Plan"], [
      ...compare("level_m", "m", (node) => `Final level of ${node}`, (values) => values.at(-1)),
      ...compare("flow_m3s", "m3/s", (node) => `Peak flow ${node === name ? "from" : "at"} ${node}`, peak),
      ...compare("river_level_m", "m", (node) => `Peak level at ${node}`, peak),
    ]),
    h("p", null,
      h("strong", null, `${cost < -0.005 ? "Gain" : "Cost"} against the plan: ${price}.`), " ",
      h("span.label", null, limits.length
        ? "It counts the water left, and a penalty for each limit broken."
        : "It counts the water left, at its value.")),
    limits.length ? limits.map(brokenLimit) : h("p", null, "It breaks no limit that the plan keeps."),
  ];
}

const brokenLimit = ({ name, rank, time, amount: by, unit: si }) =>
  h("label.choice", null,
    h("input", { type: "checkbox", name: "confirm", value: name, required: true }),
    h("span", null,
      badge(rank === "safety" ? "critical" : "warning", `${capital(rank)} limit`),
      ` I accept breaking ${name}, by ${amount(by, si)} on ${when(time)}.`));

function drawLevels(chart, name, { times, overridden, planned }) {
  const { ink, water } = palette();
  const course = (run) => converted(run.level_m[name], "m");
  draw(chart, [
    line("Override", times.map(wall), course(overridden), { color: ink }),
    line("Plan", times.map(wall), course(planned), { color: water, dash: "dash" }),
  ], {
    showlegend: true,
    legend: { orientation: "h", y: 1, yanchor: "bottom", title: { text: `Level (${unit("m").name})` } },
    margin: { t: 28, b: 24 },
    xaxis: { nticks: 4, tickformat: "%a %H:%M", tickangle: 0 },
  });
}
