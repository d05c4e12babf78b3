// Past and plan on one time axis.

import { get } from "./api.js";
import { byId, h, show } from "./dom.js";
import { draw, line, palette } from "./plot.js";
import { named, state } from "./state.js";
import { amount, converted, unit, wall, wallDate } from "./words.js";

const charts = new Map();

export function chooseLookBack(stepS) {
  const options = [...byId("past").options];
  byId("past").value = (options.find(({ value }) => value >= 12 * stepS) ?? options.at(-1)).value;
}

export async function updateTrends() {
  const { selected } = state;
  const pastS = Number(byId("past").value);
  const trends = await get(`trends/${encodeURIComponent(selected)}?past_s=${pastS}`);
  const now = trends.past.times.at(-1) ?? trends.schedule?.times[0];
  if (!now) return true;
  const panels = panelsOf(trends, named(state.cascade.nodes, selected));
  for (const [key, { figure }] of charts) figure.hidden = !panels.some((panel) => panel.key === key);
  const start = new Date(wallDate(now) - 1000 * pastS).toISOString();
  const range = [wall(start), wall(trends.schedule?.times.at(-1) ?? now)];
  const drawn = panels.map((panel, i) => drawPanel(panel, wall(now), range, i, i === panels.length - 1));
  return (await Promise.all(drawn)).every(Boolean);
}

function panelsOf(trends, node) {
  const { past, schedule, generates, price_unit, downstream } = trends;
  const { ink, water, muted, fan } = palette();
  const [before, ahead] = [past, schedule].map((part) => part?.times.map(wall) ?? []);

  const series = (name, field, si, tone, shape = "vh", more = {}) => {
    const style = { color: { ink, water }[tone], shape, width: tone === "ink" ? 1.5 : 2.5 };
    return {
      key: [tone, name],
      traces: [
        line(name, before, converted(past[field], si), style, more),
        line(`${name}, planned`, ahead, converted(schedule?.[field] ?? [], si), style, more),
      ],
    };
  };
  const bound = (si) => ({ name, side, values }) => {
    const value = values[Math.max(before.length - 1, 0)] ?? values.find((one) => one != null);
    const x = [...before, ...ahead];
    return {
      key: ["bound", `${name}: ${side ?? ""} ${amount(value, si)}`],
      traces: [line(name, x, converted(values, si), { color: muted, dash: "dash", width: 1, shape: "hv" })],
    };
  };
  const ceiling = { name: "full", values: [...before, ...ahead].map(() => node.full_m) };
  const capped = trends.level_bounds.some(({ side }) => side === "max");
  const members = trends.inflow_members_m3s;
  const edge = (name, pick, more) => line(name, ahead,
    converted(ahead.map((_, t) => pick(...members.map((member) => member[t]))), "m3/s"),
    { width: 0, shape: "vh", color: fan }, more);

  return [
    { key: "level", title: "Level", si: "m", parts: [
      series("level", "level_m", "m", "water", "linear"),
      ...[...trends.level_bounds, ...(capped ? [] : [ceiling])].map(bound("m")),
    ] },
    { key: "inflow", title: "Inflow", si: "m3/s", parts: [
      members.length > 1 && {
        key: ["fan", `range of ${members.length} scenarios`],
        traces: [edge("driest", Math.min), edge("wettest", Math.max, { fill: "tonexty", fillcolor: fan })],
      },
      series("inflow", "inflow_m3s", "m3/s", "water"),
    ] },
    { key: "release", title: "Release", si: "m3/s", parts: [
      generates && series(node.pumps ? "turbines, less pumps" : "turbines", "turbines_m3s", "m3/s", "water"),
      series(generates ? "spill" : "gates", "spill_m3s", "m3/s", generates ? "ink" : "water"),
      ...trends.release_bounds.map(bound("m3/s")),
    ] },
    (generates || price_unit) && { key: "power", title: generates ? "Power" : "Price", si: generates ? "MW" : price_unit, parts: [
      generates && series("power", "power_mw", "MW", "water"),
      price_unit && (generates
        ? series(`price in ${price_unit}, right axis`, "price", price_unit, "ink", "vh", { yaxis: "y2" })
        : series("price", "price", price_unit, "ink")),
    ] },
    downstream && { key: "downstream", title: `Downstream level at ${downstream}`, si: "m", parts: [
      series("level", "downstream_level_m", "m", "water", "linear"),
      ...trends.downstream_bounds.map(bound("m")),
    ] },
  ].filter(Boolean).map((panel) => ({ ...panel, priced: generates && price_unit, parts: panel.parts.filter(Boolean) }));
}

function drawPanel({ key, title, si, parts, priced }, now, range, order, isLast) {
  if (!charts.has(key)) {
    const [caption, plot] = [h("figcaption"), h("div.plot", { role: "img" })];
    charts.set(key, { caption, plot, figure: byId("trends").appendChild(h("figure", null, caption, plot)) });
  }
  const { figure, caption, plot } = charts.get(key);
  const { ink, ahead } = palette();
  const narrow = byId("trends").clientWidth < 600;
  const dated = isLast || narrow;
  figure.style.order = order;
  figure.classList.toggle("dated", dated);
  plot.ariaLabel = `${title}, past and planned`;
  show(caption,
    h("strong", null, `${title} `, h("span.note", null, unit(si).name)),
    parts.length > 1 && parts.map(({ key: [tone, text] }) => h(`span.key.${tone}`, null, text)));
  const tall = { yref: "paper", y0: 0, y1: 1, x0: now };
  const mark = (text, xanchor) => ({
    text, xanchor, x: now, yref: "paper", y: 1, yanchor: "bottom", showarrow: false, borderpad: 2,
  });
  return draw(plot, parts.flatMap(({ traces }) => traces), {
    margin: { r: priced ? 36 : 8, t: order ? 4 : 20, b: dated ? 22 : 6 },
    xaxis: {
      range,
      showticklabels: dated,
      nticks: narrow ? 4 : 12,
      tickformatstops: [
        { dtickrange: [null, 86399999], value: "%a %H:%M" },
        { dtickrange: [86400000, null], value: "%a %-d %b" },
      ],
    },
    yaxis: { rangemode: si === "m" ? "normal" : "tozero" },
    yaxis2: { overlaying: "y", side: "right", showgrid: false, zeroline: false, fixedrange: true, nticks: 4, tickmode: "auto" },
    shapes: [
      { ...tall, type: "rect", x1: range[1], fillcolor: ahead, line: { width: 0 }, layer: "below" },
      { ...tall, type: "line", x1: now, line: { color: ink, width: 1 } },
    ],
    annotations: order ? [] : [mark("← past ", "right"), mark(" plan →", "left")],
  });
}
