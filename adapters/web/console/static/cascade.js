// The cascade, with water running down the page.

import { badge, byId, h, show } from "./dom.js";
import { named, passed, select, state } from "./state.js";
import { showStations } from "./stations.js";
import { ago, amount, capital, flow, since } from "./words.js";

const MOST_DRAWN = 8;

export function showCascade() {
  const { nodes } = state.cascade;
  if (nodes.length > MOST_DRAWN) return showStations(nodes.map(listed));
  const places = layOut(nodes);
  const [columns, rows] = ["column", "row"].map(
    (axis) => 1 + Math.max(...[...places.values()].map((place) => place[axis])));
  const reaches = nodes.flatMap(({ name, to }) => to.map((below) => {
    const [from, into] = [places.get(name), places.get(below)];
    const d = `M${from.column + 0.5} ${from.row + 0.5}V${into.row}H${into.column + 0.5}v0.5`;
    return h("path", { d });
  }));
  const style = { gridTemplateColumns: `repeat(${columns}, minmax(9.5rem, 1fr))` };
  show(byId("cascade"), h("div.network", { style },
    h("svg.reaches", { viewBox: `0 0 ${columns} ${rows}`, preserveAspectRatio: "none", "aria-hidden": "true" }, reaches),
    nodes.map((node) => {
      const { row, column } = places.get(node.name);
      const fed = nodes.some(({ to }) => to.includes(node.name));
      return h(`div.place.${fed ? "fed" : ""}`, { style: { gridArea: `${row + 1} / ${column + 1}` } },
        node.kind === "reservoir" ? reservoirFigure(node) : river(node));
    })));
}

/** Each node stands just above the highest one that it feeds, and under its first feeder. */
function layOut(nodes) {
  const heights = new Map();
  for (const { name, to } of [...nodes].reverse()) {
    heights.set(name, Math.max(0, ...to.map((below) => heights.get(below) + 1)));
  }
  const top = Math.max(...heights.values());
  const places = new Map();
  let columns = 0;
  for (const { name } of nodes) {
    const above = nodes.filter(({ to }) => to[0] === name).map((s) => places.get(s.name).column);
    const column = above.length ? Math.min(...above) : columns++;
    places.set(name, { row: top - heights.get(name), column });
  }
  return places;
}

const ifLive = (value) => (state.live ? value : null);

function signOf(node, now) {
  const fault = named(state.status.signals, `${node.name}/level`)?.fault;
  const beyond = passed(node, now.level_m);
  return (fault && badge("warning", capital(fault))) || (beyond && badge("warning", beyond))
    || (now.override && badge("override", "Override"));
}

function listed(node) {
  const isReservoir = node.kind === "reservoir";
  const now = isReservoir ? named(state.status.reservoirs, node.name) : node;
  const level = ifLive(now.level_m);
  const share = (level - node.empty_m) / (node.full_m - node.empty_m);
  return {
    node,
    cells: [now.level_m != null && amount(level, "m"), flow(ifLive(isReservoir ? now.release_m3s : now.flow_m3s))],
    sign: state.live && signOf(node, now),
    fill: isReservoir && level != null ? Math.min(Math.max(share, 0), 1) : null,
  };
}

function reservoirFigure(node) {
  const { name } = node;
  const now = named(state.status.reservoirs, name);
  const sign = signOf(node, now);
  return h("button.station", { onclick: () => select(name), "aria-pressed": `${name === state.selected}` },
    gauge(node, ifLive(now.level_m)),
    h("span.readings", null,
      h("span.name", null, name),
      h("strong", null, amount(ifLive(now.level_m), "m")),
      h("span", null, h("span.note", null, "in "), flow(ifLive(now.inflow_m3s))),
      h("span", null, h("span.note", null, "out "), flow(ifLive(now.release_m3s))),
      state.live ? sign || h("span.note", null, ago(now.level_age_s)) : h("span.note", null, "not live")));
}

function river(node) {
  const { name, kind, level_m, flow_m3s, power_mw, measured } = node;
  const beyond = passed(node, level_m);
  const age = measured ? named(state.status.signals, `${name}/level`)?.age_s : since(state.status.decided_at);
  return h("div.station.river", null, h("span.readings", null,
    h("span.name", null, name),
    kind !== "point" && h("span.note", null, "run of river"),
    level_m != null && h("strong", null, amount(ifLive(level_m), "m")),
    power_mw != null && h("strong", null, amount(ifLive(power_mw), "MW")),
    h("span", null, h("span.note", null, measured ? "planned " : "flow "), flow(ifLive(flow_m3s))),
    state.live
      ? (beyond && badge("warning", beyond)) || h("span.note", null, `${measured ? "read" : "planned"} ${ago(age)}`)
      : h("span.note", null, "not live")));
}

function gauge({ empty_m, full_m, bounds }, level) {
  const y = (m) => 100 * Math.min(Math.max((full_m - m) / (full_m - empty_m), 0), 1);
  return h("svg.gauge", { viewBox: "0 0 10 100", preserveAspectRatio: "none", "aria-hidden": "true" },
    h("rect", { width: 10, y: y(level ?? empty_m), height: 100 }),
    bounds.map(({ values }) => h("line", { x2: 10, y1: y(values[0]), y2: y(values[0]) })));
}
