// Ask the service each second, and judge by the page's own clock whether it still answers.

import { showAlarms } from "./alarms.js";
import { call, get, untilNextTime } from "./api.js";
import { showCascade } from "./cascade.js";
import { showDemo } from "./demo.js";
import { close } from "./dialog.js";
import { byId, h, show } from "./dom.js";
import { showHeader } from "./header.js";
import { updateJournal } from "./journal.js";
import { showReservoir } from "./reservoir.js";
import { named, refresh, state } from "./state.js";
import { chooseLookBack, updateTrends } from "./trends.js";
import { span } from "./words.js";
import { updateWaterValue } from "./water-value.js";

const POLL_MS = 1000;
const LOST_AFTER_MS = 3500;
const dark = matchMedia("(prefers-color-scheme: dark)");
let heardAt = performance.now();

/** One run at a time. A call during a run is answered by one more. */
function inTurn(work) {
  let running = false;
  let again = false;
  return async function run() {
    again = running;
    if (running) return;
    running = true;
    try {
      await work();
    } catch (error) {
      untilNextTime(error);
    } finally {
      running = false;
      if (again) run();
    }
  };
}

/** `update` runs when what it shows may have changed, and again until it says that it is done. */
function following(update, depends) {
  let shown;
  return inTurn(async () => {
    const wanted = JSON.stringify(depends(state.status));
    if (wanted !== shown && (await update())) shown = wanted;
  });
}

const look = ({ seq }) => [seq, state.selected, dark.matches, innerWidth, byId("past").value];
const slowViews = [
  following(updateTrends, look),
  following(updateWaterValue, look),
  following(updateJournal, ({ seq, revision, alarms, ready }) =>
    [seq, revision, alarms, ready, state.demo, state.selected]),
];

const poll = inTurn(async () => {
  try {
    await listen();
  } catch (error) {
    if (error.status !== 401) throw error;
    Object.assign(state, { user: null, status: null });
    askToSignIn();
  }
  heardAt = performance.now();
  render();
  if (state.status) for (const update of slowViews) update();
});

async function listen() {
  const [user, status, cascade, demo] = await Promise.all(
    ["session", "status", "cascade", state.cascade?.demo && "demo"].map((path) => path && get(path, 5000)));
  if (!state.cascade) chooseLookBack(cascade.step_s);
  if (status.seq !== state.status?.seq || demo?.paused) {
    const gapS = (performance.now() - state.seqSeenAt) / 1000;
    Object.assign(state, { seqSeenAt: performance.now(), seqGapS: state.status ? gapS : Infinity });
  }
  if (!named(status.reservoirs, state.selected)) {
    const generating = cascade.nodes.find((one) => one.kind === "reservoir" && one.power_mw != null);
    state.selected = (generating ?? status.reservoirs[0]).name;
  }
  Object.assign(state, { user, status, cascade, demo: demo || null });
}

function render() {
  const silentMs = performance.now() - heardAt;
  state.live = silentMs < LOST_AFTER_MS;
  document.body.classList.toggle("lost", !state.live);
  byId("lost").hidden = state.live;
  show(byId("lost"), !state.live && [
    h("strong", null, "No contact with Forebay. Nothing on this page is live."),
    h("span", { "aria-hidden": "true" }, ` Last heard ${span(silentMs / 1000)} ago. Trying again.`),
  ]);
  byId("console").hidden = !state.status;
  if (!state.status) return;
  byId("sign-in").hidden = true;
  for (const view of [showHeader, showDemo, showCascade, showReservoir, showAlarms]) view();
}

function askToSignIn() {
  const form = byId("sign-in");
  if (!form.hidden) return;
  close();
  document.title = "Forebay";
  form.hidden = false;
  form.elements.user.focus();
}

byId("sign-in").onsubmit = async (event) => {
  event.preventDefault();
  const form = event.target;
  const refusal = form.querySelector(".refusal");
  try {
    await call("POST", "session", { name: form.elements.user.value, password: form.elements.password.value });
    refusal.textContent = "";
    form.reset();
    refresh();
  } catch (error) {
    refusal.textContent = error.message;
  }
};

byId("past").onchange = poll;
addEventListener("refresh", poll);
document.addEventListener("visibilitychange", poll);
// A signed-out page asks too, which is how it learns of a sign-in in another tab.
setInterval(poll, POLL_MS);
setInterval(() => performance.now() - heardAt >= LOST_AFTER_MS && render(), 250);
poll();
