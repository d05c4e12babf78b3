// The chosen reservoir: its figures, why it releases what it does, and its override.

import { call, query } from "./api.js";
import { confirmCommand, reasonField } from "./dialog.js";
import { badge, byId, h, show, table } from "./dom.js";
import { beginOverride } from "./override.js";
import { isOperator, named, passed, state } from "./state.js";
import { SOURCES, ago, amount, capital, flow, number, since, span, unit, when } from "./words.js";

const STAGES = { decided: "not sent", sent: "sent", refused: "refused", delivered: "delivered", followed: "followed", lapsed: "lapsed" };

export function showReservoir() {
  const { status, cascade, live, selected } = state;
  const now = named(status.reservoirs, selected);
  const node = named(cascade.nodes, selected);
  const { answer, override, delivery } = now;
  const age = ago(since(status.decided_at));
  const advisory = status.mode === "advisory";
  const beyond = passed(node, now.level_m);
  show(byId("reservoir"),
    h("div.heading", null,
      h("h2.title", null, selected),
      isOperator() && h("div.buttons", null,
        advisory && h("span.note", null, "No overrides in advisory mode"),
        h("button.primary", { "data-key": "override", onclick: () => beginOverride(node), disabled: !live || advisory }, "Override"))),
    h("dl.figures", null,
      figure("Level", now.level_m, "m", sensed(`${selected}/level`, ago(now.level_age_s)),
        beyond && badge("warning", beyond)),
      figure("Inflow", now.inflow_m3s, "m3/s", `estimated ${age}`),
      figure("Release", now.release_m3s, "m3/s", sensed(`${selected}/release`, `estimated ${age}`)),
      figure(answer?.is_setpoint ? "Setpoint" : "Advice", answer?.release_m3s, "m3/s",
        answer?.is_setpoint && STAGES[delivery.stage] ? `${STAGES[delivery.stage]}, decided ${age}` : `decided ${age}`),
      node.power_mw != null && figure("Power", node.power_mw, "MW", `computed ${age}`)),
    h("p.why", null,
      h("span.label", null, !live ? "Last heard" : answer ? `Why, by ${SOURCES[answer.source]}` : "Why"), " ",
      answer?.reason ?? "Forebay is waiting for its first readings."),
    units(now.generating_units),
    live && atThePlant(delivery, status.clock),
    override && standing(selected, override));
}

function units(each) {
  const clock = (iso) => h("span.whole", null, when(iso));
  return each.length > 0 && h("div.units", { "data-key": "units" },
    table(["Unit", "State", "Flow", "Setpoint", "Held until", "Next"], each.map((one) => [
      one.name,
      [capital(state.live ? one.state : "unknown"), one.available < 1 && [" ",
        badge("warning", one.available > 0 ? `${Math.round(100 * one.available)} % available` : "Unavailable")]],
      flow(state.live ? one.flow_m3s : null),
      flow(one.setpoint_m3s),
      one.held_until ? clock(one.held_until) : "",
      one.next ? [`${capital(one.next.state)}, `, clock(one.next.time)] : "",
    ])));
}

/** Shown whenever the plant holds anything but what was last decided. */
function atThePlant({ stage, pending, standing }, clock) {
  const waitsForClock = stage === "accepted" && clock === "plant";
  if (!pending && stage !== "ended") return null;
  const holds = standing
    ? `The plant holds ${flow(standing.release_m3s)} until ${when(standing.valid_until)}.`
    : "No setpoint is known to stand at the plant.";
  return h("p.delivery", { role: "status" },
    pending && !waitsForClock && [badge("warning", "Not in effect"), " "],
    pending && `${capital(pending)}. `, holds);
}

function sensed(name, otherwise) {
  const signal = named(state.status.signals, name);
  if (!signal) return otherwise;
  return signal.fault
    ? [badge("warning", capital(signal.fault)), h("span.label", null, `estimated; last read ${ago(signal.age_s)}`)]
    : `read ${ago(signal.age_s)}`;
}

function figure(label, value, si, age, warning) {
  const { live } = state;
  return h("div", null,
    h("dt.label", null, label),
    h("dd.figure", null, number(live ? value : null, si), " ", h("small", null, unit(si).name)),
    h("dd.note", null, value == null ? "not known" : live ? age : `was ${amount(value, si)}`),
    live && warning && h("dd", null, warning));
}

function standing(name, { release_m3s, outlet, author, reason, until, left_s, confirmed }) {
  const end = () => confirmCommand(`End the override of ${name}`, "End override", reasonField(false),
    (signed) => call("DELETE", `overrides/${encodeURIComponent(name)}?${query(signed)}`));
  return h("div.standing", { "data-key": "standing" },
    h("p", null,
      badge("override", state.live && left_s != null ? `Override, ${span(left_s)} left` : "Override"),
      ` ${flow(release_m3s)}${outlet ? ` through ${outlet}` : ""} until ${when(until)}, by ${author}: `,
      h("q", null, reason),
      confirmed.length > 0 && h("span.note", null, ` (may break ${confirmed.join(", ")})`)),
    isOperator() && h("button", { onclick: end, disabled: !state.live }, "End override"));
}
