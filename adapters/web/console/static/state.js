// What the page last heard. Views read it, and only `main.js` and selection change it.

export const state = {
  user: null,
  status: null,
  cascade: null,
  demo: null,
  live: false,
  selected: decodeURIComponent(location.hash.slice(1)),
  seqSeenAt: performance.now(),
  seqGapS: Infinity,
};

export const isOperator = () => state.user?.role === "operator";
export const named = (things, name) => things.find((thing) => thing.name === name);

/** Ask for news at once, and not at the next poll. */
export const refresh = () => dispatchEvent(new Event("refresh"));

export function select(name) {
  state.selected = name;
  history.replaceState(null, "", `#${encodeURIComponent(name)}`);
  refresh();
}

/** Words for the first bound that a level is beyond, by more than a sensor's noise. */
export function passed({ bounds }, level) {
  const bound = level != null
    && bounds.find(({ side, values }) => (level - values[0]) * (side === "max" ? 1 : -1) > 0.01);
  return bound && `${bound.side === "max" ? "Above" : "Below"} ${bound.name}`;
}
