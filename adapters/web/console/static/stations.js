// A large system as a list to search, in river order. What needs an operator comes first.

import { byId, h, show } from "./dom.js";
import { select, state } from "./state.js";

/** Each row is `{ node, cells, sign, fill }`. `fill` is from 0 to 1, or null. */
export function showStations(rows) {
  const filter = byId("station-filter");
  const wanted = filter.value.trim().toLowerCase();
  const found = rows.filter(({ node }) => node.name.toLowerCase().includes(wanted));
  const marked = rows.filter(({ sign }) => sign).length;
  filter.hidden = false;
  filter.oninput = () => showStations(rows);
  show(byId("cascade"),
    h("p.note", null, `${found.length} of ${rows.length} places, from upstream down.`,
      marked > 0 && ` ${marked} marked, and listed first.`),
    h("ul.stations", null,
      [...found.filter(({ sign }) => sign), ...found.filter(({ sign }) => !sign)].map(row)));
}

function row({ node: { name, kind, to }, cells, sign, fill }) {
  const content = [
    h("span.name", null, name),
    cells.map((cell) => h("span", null, cell)),
    h("span.note", null, to.length > 0 && `to ${to.join(", ")}`),
    h("span.fill", { "aria-hidden": "true" },
      fill != null && h("span", { style: { width: `${Math.round(100 * fill)}%` } })),
    sign,
  ];
  return h("li", { "data-key": name }, kind === "reservoir"
    ? h("button.listed", { onclick: () => select(name), "aria-pressed": `${name === state.selected}` }, content)
    : h("div.listed.river", null, content));
}
