// Alarms, and outlets that wait for consent.

import { call, query } from "./api.js";
import { act, confirmCommand, reasonField } from "./dialog.js";
import { badge, byId, h, show } from "./dom.js";
import { isOperator, state } from "./state.js";
import { capital, prose, when } from "./words.js";

export function showAlarms() {
  const { live, status: { alarms, consents, site } } = state;
  const waiting = consents.filter((consent) => consent.requested || consent.given_until);
  const unseen = alarms.filter((alarm) => !alarm.acknowledged_by).length;
  document.title = `${live ? (unseen ? `(${unseen}) ` : "") : "No contact · "}${site} · Forebay`;
  show(byId("alarms"),
    h("div.heading", null,
      h("h2", null, "Alarms"),
      h("span.note", { role: "status" }, live ? unseen > 0 && `${unseen} to acknowledge` : "Not known now")),
    h("ul", null, waiting.map(request), alarms.map(entry)),
    live && !alarms.length && !waiting.length && h("p.note", null, "None."));
}

const button = (text, label, onclick) =>
  isOperator() && h("button", { onclick, disabled: !state.live, "aria-label": label }, text);

function entry({ name, severity, message, since, active, acknowledged_by }) {
  const acknowledge = () => act(() => call("POST", "acknowledgements", { alarm: name }));
  const tone = active ? severity : "cleared";
  return h(`li.alarm.${tone}.${acknowledged_by ? "" : "unseen"}`, { "data-key": name },
    h("div.heading", null,
      h("span", null, badge(tone, capital(tone)), " ", h("span.note", null, when(since))),
      !acknowledged_by && button("Acknowledge", `Acknowledge ${name}`, acknowledge)),
    h("p", null, prose(message)),
    acknowledged_by && h("p.note", null, `Acknowledged by ${acknowledged_by}`));
}

function request({ outlet, given_until }) {
  const path = `consents/${outlet.split("/").map(encodeURIComponent).join("/")}`;
  const give = () => confirmCommand(`Let ${outlet} open`, "Give consent", reasonField(false),
    (signed) => call("PUT", path, signed));
  const withdraw = () => confirmCommand(`Withdraw consent for ${outlet}`, "Withdraw consent",
    [h("p", null, "If it is already open, it stays open."), reasonField(false)],
    (signed) => call("DELETE", `${path}?${query(signed)}`));
  return h("li.alarm.override", { "data-key": `consent ${outlet}` },
    h("div.heading", null,
      badge("override", given_until ? "Consent given" : "Consent needed"),
      given_until
        ? button("Withdraw", `Withdraw consent for ${outlet}`, withdraw)
        : button("Consent", `Consent to open ${outlet}`, give)),
    h("p", null, given_until ? `${outlet} may open until ${when(given_until)}.` : `The plan opens ${outlet}.`));
}
