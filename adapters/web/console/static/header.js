// The site, its time, who is in command, and the health of what Forebay depends on.

import { call } from "./api.js";
import { act, closer, confirmCommand, open, reasonField } from "./dialog.js";
import { badge, byId, h, show, table } from "./dom.js";
import { isOperator, state } from "./state.js";
import { SOURCES, UNKNOWN, ago, capital, since, span, when } from "./words.js";

const MODES = {
  advisory: "Forebay only advises. All overrides end.",
  manual: "The plant keeps control, except where you override.",
  auto: "Forebay sends setpoints, except where you override.",
};
const PLANT_CLOCK_PATIENCE_S = 30;

export function showHeader() {
  const { status, live, user } = state;
  const zone = status.timezone.replaceAll("_", " ");
  show(byId("site"),
    h("h1", null, status.site),
    h("p", null, h("strong", null, when(status.time)), h("span.note", null, ` ${zone}`)));
  show(byId("command"),
    fact("Mode", live ? capital(status.mode) : "Unknown"),
    fact("In command", live ? commander(status) : "Unknown"),
    isOperator() && h("button", { onclick: changeMode, disabled: !live }, "Change mode"));
  const checks = { Broker: broker, Sensors: sensors, Forecast: forecast, Plans: plans };
  show(byId("health"), Object.entries(checks).map(([name, check]) => {
    const [text, severity] = live ? check(status) : [UNKNOWN];
    return h("li", null, h("button.quiet", { onclick: showDetails, disabled: !live },
      h("span.label", null, name), " ", severity ? badge(severity, text) : h("span", null, text)));
  }));
  show(byId("account"),
    h("span.note", null, `${user.name}, ${user.role}`),
    h("button", { onclick: () => act(signOut), disabled: !live }, "Sign out"));
}

const signOut = () => call("DELETE", "session").then(() => ({}));
const fact = (label, text) =>
  h("p.fact", null, h("span.label", null, label), " ", h("strong", null, text));

function commander({ reservoirs }) {
  const who = ({ delivery: { standing }, override }) => {
    if (!standing) return "The plant";
    return standing.source === "override" ? `Operator ${override?.author ?? ""}`.trim() : "Forebay";
  };
  const all = [...new Set(reservoirs.map(who))];
  return all.map((name, i) => (i ? name.replace(/^[TO]/, (letter) => letter.toLowerCase()) : name)).join(" and ");
}

const broker = (status) => (status.broker.connected ? ["Connected"] : ["Not connected", "critical"]);

function sensors({ signals }) {
  const faulty = signals.filter((signal) => signal.fault).length;
  if (faulty) return [`${faulty} of ${signals.length} faulty`, "warning"];
  return signals.length ? [`All ${signals.length} sound`] : ["None heard", "warning"];
}

function forecast({ forecasts, alarms }) {
  const flawed = alarms.some((alarm) => alarm.active && alarm.name.startsWith("forecast."));
  if (!forecasts.length) return ["None", flawed && "warning"];
  const issued = `issued ${ago(Math.max(...forecasts.map((one) => one.age_s)))}`;
  return flawed ? [`Flawed, ${issued}`, "warning"] : [capital(issued)];
}

function plans({ seq, clock, decided_at, reservoirs }) {
  if (seq == null) return ["No decision yet", "warning"];
  // On the plant's clock all ages freeze when the plant stops, so the page measures its own.
  const quiet = clock === "plant" ? (performance.now() - state.seqSeenAt) / 1000 : since(decided_at);
  const { tick_s } = state.cascade;
  const usual = state.demo?.speed ? tick_s / state.demo.speed : Math.min(tick_s, state.seqGapS);
  const patience = clock === "plant" ? 3 * usual + PLANT_CLOCK_PATIENCE_S : 3 * tick_s;
  if (quiet > patience) return [`No decision for ${span(quiet)}`, "critical"];
  const fallen = reservoirs.find(({ answer }) => ["value", "rule", "hold"].includes(answer?.source));
  return fallen ? [`Fallback: ${fallen.answer.source}`, "warning"] : [`Decided ${ago(since(decided_at))}`];
}

function showDetails() {
  const { broker, signals, forecasts, plans, reservoirs, time } = state.status;
  open(`Health at ${when(time)}`,
    h("h3", null, "Broker"),
    h("p", null, `${broker.address}: ${broker.connected ? "connected" : broker.trouble}`),
    h("h3", null, "Sensors"),
    table(["Signal", "Last believed", "State"], signals.toSorted((a, b) => !a.fault - !b.fault).map((signal) => [
      signal.name, ago(signal.age_s),
      signal.fault ? badge("warning", signal.fault) : signal.uncertain ? "uncertain" : "sound",
    ])),
    h("h3", null, "Forecasts"),
    forecasts.length
      ? table(["Series", "Issued", "Ends", "Members"], forecasts.map((one) => [
        one.series, ago(one.age_s), when(one.end), [one.member_count, one.flaws && `: ${one.flaws}`],
      ]))
      : h("p", null, "None has arrived. Forebay goes by the season's usual inflows."),
    h("h3", null, "Plans"),
    table(["Layer", "State"], [
      ["Seasonal", `By ${plans.method}, trained on ${plans.train}`],
      ["Weekly", plans.weekly_age_s == null ? "Not run" : `Made ${ago(plans.weekly_age_s)}`],
      ["Schedule", `Made ${ago(plans.schedule_age_s)}`],
      ...reservoirs.filter((r) => r.answer).map((r) => [r.name, `By ${SOURCES[r.answer.source]}`]),
    ]),
    closer());
}

function changeMode() {
  const choices = Object.entries(MODES).map(([mode, meaning]) => {
    const checked = mode === state.status.mode;
    return h("label.choice", null,
      h("input", { type: "radio", name: "mode", value: mode, checked, autofocus: checked }),
      h("span", null, h("strong", null, capital(mode)), " ", h("span.note", null, meaning)));
  });
  confirmCommand("Change mode", "Set mode", [choices, reasonField(true)],
    (signed) => call("PUT", "mode", signed));
}
