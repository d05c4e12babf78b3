// The water value over level and season, with today marked on it.

import { get } from "./api.js";
import { byId } from "./dom.js";
import { draw, palette, plain } from "./plot.js";
import { named, state } from "./state.js";
import { converted, unit } from "./words.js";

const dateOf = (day) => new Date(Date.UTC(2001, 0, 1 + day)).toISOString().slice(0, 10);
let kept = {};

export async function updateWaterValue() {
  const { selected, status } = state;
  const key = `${status.plans.file} ${selected}`;
  if (kept.key !== key) kept = { key, map: await get(`water-value/${encodeURIComponent(selected)}`) };
  const { map } = kept;
  const { ink, panel, cheap, dear, costly } = palette();
  const [level] = converted([named(status.reservoirs, selected).level_m], "m");
  const today = status.time && `2001${status.time.slice(4, 10).replace("02-29", "02-28")}`;
  const look = `${today} ${level?.toFixed(1)} ${ink}`;
  if (kept.look === look) return true;

  // Water values beside a limit are so extreme that they would hide all the rest.
  const sorted = map.values.flat().filter((value) => value != null).sort((a, b) => a - b);
  const [low, high] = [0.1, 0.95].map((share) => sorted[Math.floor(share * sorted.length)]);
  const zmin = Math.max(low, -Math.abs(high));
  const signed = zmin < 0 && high > 0;
  byId("water-value-note").textContent =
    `Of water stored in ${selected}, in ${map.unit}, by level (${unit("m").name}) and season. The ring is now.`;
  const drawn = await draw(byId("water-value"), [
    {
      type: "heatmap", x: map.days.map(dateOf), y: converted(map.level_m, "m"), z: map.values,
      zmin, zmax: high, zsmooth: "best",
      colorscale: signed ? [[0, costly], [zmin / (zmin - high), cheap], [1, dear]] : [[0, cheap], [1, dear]],
      colorbar: { thickness: 10, outlinewidth: 0, xpad: 4, ypad: 0, nticks: 6 },
      hovertemplate: `%{x}, %{y:,.1f} ${unit("m").name}: %{z:.3~r} ${plain(map.unit)}<extra></extra>`,
    },
    ...[[panel, 5], [ink, 2]].map(([color, width]) => ({
      x: [today], y: [level], mode: "markers", hoverinfo: "skip", cliponaxis: false,
      marker: { symbol: "circle-open", size: 13, color, line: { width } },
    })),
  ], {
    hovermode: "closest",
    margin: { l: 40, t: 8, b: 26 },
    xaxis: { tickformat: "%b", hoverformat: "%-d %b", dtick: "M3", showgrid: false, ticks: "", range: [dateOf(0), dateOf(364)] },
    yaxis: { showgrid: false, ticks: "", nticks: 8, range: converted([map.level_m[0], map.level_m.at(-1)], "m") },
  });
  kept.look = drawn && look;
  return drawn;
}
