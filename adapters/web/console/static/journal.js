// The journal, newest first. A decision opens on what it was made from.

import { get, query, untilNextTime } from "./api.js";
import { act, closer, open } from "./dialog.js";
import { byId, h, show, table } from "./dom.js";
import { state } from "./state.js";
import { amount, capital, flow, prose, span, when } from "./words.js";

const list = byId("journal");
const search = byId("search");
let entries = [];
let asked = 0;

const filter = () => Object.fromEntries(new FormData(search));

async function load(before) {
  const turn = ++asked;
  const page = await get(`journal?${query({ ...filter(), before, limit: 25 })}`);
  if (turn !== asked) return;
  entries = before ? [...entries, ...page.entries] : page.entries;
  const older = () => load(page.before).catch(untilNextTime);
  byId("export").href = `/api/journal.csv?${query(filter())}`;
  show(list,
    entries.map(item),
    !entries.length && h("li.note", null, "Nothing matches."),
    page.before && h("li", { "data-key": "older" }, h("button", { onclick: older }, "Show older")));
}

/** The list is not refreshed while someone is reading it. */
export async function updateJournal() {
  const pointed = matchMedia("(hover: hover)").matches && list.matches(":hover");
  if (entries.length && (pointed || list.scrollTop > 0 || list.querySelector(":focus-visible"))) return false;
  await load();
  return true;
}

search.onsubmit = (event) => event.preventDefault();
search.oninput = () => {
  list.scrollTop = 0;
  load().catch(untilNextTime);
};

function item({ id, time, written, kind, seq, author, summary, details }) {
  const inspect = () => act(() => get(`decisions/${seq}`).then(showDecision));
  return h(`li.${kind}-entry`, { "data-key": id },
    h("div.heading.note", null,
      when(time ?? written),
      seq == null
        ? h("span", null, capital(kind), author && ` by ${author}`)
        : h("button.link", { onclick: inspect }, `Decision ${seq}`)),
    seq == null ? h("p", null, prose(summary)) : answers(details.messages));
}

/** Four reasons a tick would bury the rest, so only the chosen reservoir gives its own. */
function answers(messages) {
  const all = Object.entries(messages).map(([topic, message]) => {
    const [kind, name] = topic.split("/");
    return { ...message, name, advice: kind === "advice" ? ", advice" : "" };
  });
  const others = all.filter(({ name }) => name !== state.selected);
  return [
    all.filter((one) => !others.includes(one)).map(({ name, source, advice, reason }) =>
      h("p", null, `${name} (${source}${advice}): ${reason}`)),
    others.length > 0 && others.length < 8
      && h("p.note", null, others.map(({ name, release_m3s }) => `${name}\u00a0${flow(release_m3s)}`).join(" · ")),
  ];
}

function reading(name, value) {
  const last = name.split("/").at(-1);
  if (last === "level") return amount(value, "m");
  if (last === "available") return `${Math.round(100 * value)} %`;
  if (last === "remote") return value ? "remote" : "local";
  return name.includes("/") || state.cascade.rivers.includes(name) ? flow(value) : amount(value, "");
}

const whole = (text) => h("span.whole", null, text);

function showDecision({ seq, time, details, inputs, plan }) {
  const section = (title, headings, rows) =>
    [h("h3", null, title), rows.length ? table(headings, rows) : h("p.note", null, "None.")];
  open(`Decision ${seq}, ${when(time)}`,
    h("p.note", null, `In ${inputs.mode} mode, on the plan ${plan}.`),
    Object.entries(details.messages).map(([topic, { reason }]) =>
      h("p", null, h("strong", null, `${topic} `), reason)),
    section("Readings", ["Signal", "Value", "Age then"],
      Object.entries(inputs.readings).map(([name, one]) => [
        name, whole(reading(name, one.value)), whole(span((new Date(time) - new Date(one.time)) / 1000)),
      ])),
    section("Forecasts", ["Series", "Issued", "Members", "Peak"],
      Object.entries(inputs.forecasts).map(([name, { issued_at, members }]) => [
        name, when(issued_at), members.length,
        reading(name, members.flat().reduce((a, b) => Math.max(a, b ?? a), -Infinity)),
      ])),
    section("Overrides", ["Reservoir", "Release", "By", "Reason"],
      Object.entries(inputs.overrides).map(([name, o]) => [name, flow(o.release_m3s), o.author, o.reason])),
    inputs.consents.length > 0 && h("p", null, `With consent to open ${inputs.consents.join(", ")}.`),
    closer());
  return {};
}
