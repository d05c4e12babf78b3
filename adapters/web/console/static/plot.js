// Plotly, in the page's colours. Its script is large, so the figures do not wait for it.

import { h } from "./dom.js";

let loading;
const watcher = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    if (!target.isConnected) {
      watcher.unobserve(target);
      window.Plotly.purge(target);
    } else if (target.offsetParent) window.Plotly.Plots.resize(target);
  }
});

function plotly() {
  loading ??= new Promise((resolve) => {
    const script = h("script", { src: "/console/plotly.min.js" });
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => resolve((loading = null));
    document.head.append(script);
  });
  return loading;
}

/** Plotly reads some HTML in its labels, and `%{}` in its hovers. */
export const plain = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

export function palette() {
  const style = getComputedStyle(document.documentElement);
  const names = ["ink", "muted", "rule", "panel", "water", "fan", "ahead", "cheap", "dear", "costly"];
  return Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`).trim()]));
}

export const line = (name, x, y, style, more) => ({
  name: plain(name), x, y, mode: "lines", line: { width: 2, ...style },
  hovertemplate: "%{y:,.2~f}", ...more,
});

/** False if the script could not be fetched. */
export async function draw(node, traces, { xaxis, yaxis, margin, ...layout }) {
  const Plotly = await plotly();
  if (!Plotly || !node.isConnected) return false;
  const { ink, muted, rule, panel } = palette();
  const axis = { gridcolor: rule, zeroline: false, fixedrange: true };
  await Plotly.react(node, traces, {
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { family: getComputedStyle(node).fontFamily, size: 12, color: muted },
    hovermode: "x unified",
    hoverlabel: { bgcolor: panel, bordercolor: rule, font: { color: ink } },
    showlegend: false,
    dragmode: false,
    margin: { l: 52, r: 8, t: 4, b: 4, pad: 3, ...margin },
    xaxis: { ...axis, type: "date", hoverformat: "%a %-d %b %H:%M", ...xaxis },
    yaxis: { ...axis, nticks: 5, tickformat: ",~f", ...yaxis },
    ...layout,
  }, { displayModeBar: false });
  watcher.observe(node);
  return true;
}
