// The one dialog, and the note that says how a command went.

import { Refusal } from "./api.js";
import { byId, h } from "./dom.js";
import { refresh, state } from "./state.js";
import { prose } from "./words.js";

const dialog = byId("dialog");
let fading;

export function toast(message) {
  byId("toast").textContent = prose(message);
  clearTimeout(fading);
  fading = setTimeout(() => (byId("toast").textContent = ""), 7000);
}

/** A command that needs no form. */
export async function act(command) {
  try {
    const receipt = await command();
    if (receipt.message) report(receipt);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    open("Not done", h("p.refusal", { role: "alert" }, error.message), closer());
  }
  refresh();
}

export const close = () => dialog.close();
export const closer = () =>
  h("div.buttons", null, h("button", { onclick: close, type: "button" }, "Close"));

export function open(title, ...content) {
  dialog.replaceChildren(h("div", null, h("h2", { id: "dialog-title", tabindex: -1 }, title), content));
  if (!dialog.open) dialog.showModal();
  // Never a button, so that a held Enter key confirms nothing.
  (dialog.querySelector("[autofocus]") ?? byId("dialog-title")).focus();
}

/** A refusal is shown in the form, after `refused` has seen it. */
export function form({ fields, action, submit, back, refused }) {
  const refusal = h("p.refusal", { role: "alert" });
  let busy = false;
  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    [busy, refusal.textContent] = [true, ""];
    try {
      await submit(new FormData(event.target));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      refusal.textContent = prose(error.message);
      refused?.(error);
    } finally {
      busy = false;
      refresh();
    }
  }
  return h("form", { onsubmit }, fields, refusal,
    h("div.buttons", null,
      h("button", { type: "button", onclick: close }, "Cancel"),
      back && h("button", { type: "button", onclick: back }, "Back"),
      h("button.primary", null, action)));
}

export function done(receipt) {
  close();
  report(receipt);
}

/** A command that has not reached the plant must be read, so its note does not fade. */
function report({ message }) {
  if (!message.includes("NOT IN EFFECT")) return toast(message);
  open("Accepted, but not in effect", h("p.refusal", { role: "alert" }, prose(message)), closer());
}

export const reasonField = (required) =>
  h("label", null, required ? "Reason" : "Reason (optional)",
    h("input", { name: "reason", maxlength: 500, required, autocomplete: "off" }));

/** The command carries the revision seen when the form opened, until a conflict is reported. */
export function confirmCommand(title, action, fields, send) {
  let { revision } = state.status;
  let told = false;
  open(title, form({
    fields,
    action,
    refused: (error) => (told ||= error.code === "outdated"),
    async submit(data) {
      if (told) [revision, told] = [state.status.revision, false];
      done(await send({ ...Object.fromEntries(data), revision }));
    },
  }));
}
