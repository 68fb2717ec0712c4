// What the steps share: buttons, messages, and places to drop a file.

import { h } from "./dom.js";
import { act, change, editable, fieldOf, option, state, upload } from "./state.js";

export const count = (number, noun) =>
  `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const link = (step, label, kind = "") =>
  h("a.button", { href: `#${state.run.name}/${step}`, class: kind, id: `to-${step}` }, label);
export const button = (label, onclick, props = {}) =>
  h("button", { type: "button", onclick, ...props }, label);
export const heading = (text) => h("h1", { tabindex: "-1" }, text);
export const waiting = (text) => h("p.waiting", { role: "status" }, text);

/** Enters the texts of some fields. The lines of a list are added to those that it has. */
export function enter(texts) {
  const added = (name, text) =>
    [...new Set(`${option(name)}\n${text}`.split("\n"))].filter(Boolean).join("\n");
  const each = ([name, text]) => [name, fieldOf(name).kind === "list" ? added(name, text) : text];
  const step = Object.keys(texts).map((name) => fieldOf(name).label).join(", ");
  change({ options: Object.fromEntries(Object.entries(texts).map(each)), step });
}

function fixes(message) {
  const named = ([name, text]) =>
    `${fieldOf(name).label}: ${text.replaceAll("\n", ", ") || "not set"}`;
  const each = (fix) =>
    button(Object.entries(fix).map(named).join("; "), () => enter(fix), { class: "small" });
  return editable() && message.fixes?.length > 0 && h("span.fixes", message.fixes.map(each));
}

export const warning = (message) => h("p.warning", message.text, fixes(message));
export const problem = (message, ...more) =>
  message && h("p.problem", { role: "alert" }, message.text, fixes(message), more);

/** A file input that also takes a file that is dropped on it. */
export function dropZone(role, content, kind = "") {
  const { sending, refused } = state.view;
  const hover = (over) => (event) => {
    event.preventDefault();
    event.currentTarget.toggleAttribute("data-over", over);
  };
  const input = h("input.unseen", {
    type: "file",
    id: `upload-${role}`,
    onchange({ target }) {
      if (target.files.length) upload(role, target.files[0]);
      target.value = "";
    },
  });
  const ondrop = (event) => {
    hover(false)(event);
    event.stopPropagation();
    if (!event.currentTarget.control.matches(":disabled")) dropped(role, event.dataTransfer.files);
  };
  const events = { ondragover: hover(true), ondragleave: hover(false), ondrop };
  return [
    h("label.drop", { class: kind, id: `drop-${role}`, ...events }, input, content),
    sending?.role === role && h("progress", { value: sending.share, "aria-label": "Upload" }),
    refused?.role === role && problem(refused),
  ];
}

export function dropped(role, files) {
  if (files.length === 1) return upload(role, files[0]);
  const text =
    "Drop one file at a time. The table of spots comes first, and a sample sheet in step 2.";
  if (files.length) state.view.refused = { role, text };
  state.redraw();
}

export const fold = (key, title, content) =>
  h("details.fold", { id: `more-${key}` }, h("summary", title), content);

/** Says why nothing can be changed, and disables the content while that is so. */
export function unlessStarted(...content) {
  const { status, title } = state.run;
  const copy = () => act("POST", "copy", null, () => state.step);
  const text = status === "done" ? "is finished, and stays as it is" : "is under way";
  return [
    !editable() &&
      h(
        "p.banner",
        `${title} ${text}.`,
        button("Change a copy", copy, { id: "copy", class: "small" }),
      ),
    h("fieldset.whole", { disabled: !editable() }, content),
  ];
}
