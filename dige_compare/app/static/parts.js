// What the steps share: messages, places to drop a file, and the fields of options.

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

export function enter(name, value) {
  const lines = fieldOf(name).kind === "list" && option(name);
  change({ options: { [name]: lines ? `${lines}\n${value}` : value } });
}

export const problem = (message) => message && h("p.problem", { role: "alert" }, message.text);

function fixes(message) {
  const each = ({ name, value }) =>
    button(`${fieldOf(name).label}: ${value}`, () => enter(name, value), { class: "small" });
  return message.fixes.length > 0 && h("span.fixes", message.fixes.map(each));
}

export const warning = (message) => h("p.warning", message.text, fixes(message));

/** A file input that also takes a file that is dropped on it. */
export function dropZone(role, content, kind = "") {
  const news = state.view.uploads?.[role];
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
    news?.share !== undefined && h("progress", { value: news.share, "aria-label": "Upload" }),
    news?.problem && problem({ text: news.problem }),
  ];
}

export function dropped(role, files) {
  if (files.length === 1) return upload(role, files[0]);
  const text = "Drop one file at a time. The table of spots comes first, and a sample sheet in step 2.";
  if (files.length) state.view.uploads = { [role]: { problem: text } };
  state.redraw();
}

export function fileField(field) {
  const { uploads, adding, failure } = state.run;
  const name = uploads[field.name];
  const remove = () => act("DELETE", `inputs/${field.name}`);
  return h(
    "div.field",
    { id: `field-${field.name}` },
    dropZone(field.name, [h("b", field.label), h("span.name", name ?? "Choose or drop a file")]),
    adding[field.name] ? waiting(`Adding ${adding[field.name]}…`) : h("p.help", field.help),
    name && editable() && button(`Remove ${name}`, remove, { class: "plain" }),
    failure?.role === field.name && problem(failure),
  );
}

/** The column of the sheet that holds the groups. */
export function groupColumn() {
  const { sheet, design } = state.run;
  return Math.max(0, sheet.columns.indexOf(option("group") || design?.group));
}

export function distinct(column) {
  const cells = state.run.sheet.rows.filter((row) => !row.left_out).map((row) => row.cells[column]);
  return [...new Set(cells.map((cell) => cell.trim()).filter(Boolean))];
}

export const offered = (name) =>
  state.run.dropped?.offers?.[name] ?? state.run.table?.offers?.[name] ?? [];

function suggestions(field) {
  if (field.choices.length) return field.choices;
  if (field.step !== "images") return offered(field.name);
  if (field.metavar === "LEVEL") return distinct(groupColumn());
  const filled = state.run.sheet.columns.filter((_, column) => distinct(column).length);
  return field.metavar === "COLUMN" ? filled : [];
}

function unset(field) {
  if (field.compared && option("choose") !== "no") return "automatic";
  return field.default ? `${field.default} (default)` : "not set";
}

const isChosen = ({ kind, step, metavar }) =>
  ["choice", "flag"].includes(kind) || (step === "images" && ["COLUMN", "LEVEL"].includes(metavar));

function control(field, props) {
  const choices = [...suggestions(field)];
  if (isChosen(field)) {
    if (props.value && !choices.includes(props.value)) choices.push(props.value);
    const each = (choice) => h("option", { value: choice }, choice);
    const others = choices.filter((x) => x !== field.default || field.step === "run" || x === props.value);
    return h("select", props, h("option", { value: "" }, unset(field)), others.map(each));
  }
  if (field.kind === "list") return h("textarea", { ...props, rows: 2, spellcheck: "false" });
  const list = `${props.id}-list`;
  return [
    h("input", { ...props, list, placeholder: field.default, autocomplete: "off", spellcheck: "false" }),
    h("datalist", { id: list }, choices.map((value) => h("option", { value }))),
  ];
}

/** A field, with the message beside it if that names it. */
export function optionField(field, message) {
  if (field.kind === "file") return fileField(field);
  const id = `option-${field.name}`;
  const wrong = message?.fields[0] === field.name;
  const props = {
    id,
    value: option(field.name),
    "aria-describedby": `${id}-help`,
    "aria-invalid": wrong && "true",
    [isChosen(field) ? "onchange" : "oninput"]: ({ target }) =>
      change({ options: { [field.name]: target.value } }),
  };
  return h(
    "div.field",
    { id: `field-${field.name}` },
    h("label", { for: id }, field.label),
    control(field, props),
    wrong && problem(message),
    h("p.help", { id: `${id}-help` }, field.help),
  );
}

/** A question with a few answers, all in view. */
export function choiceOf(name, legend, choices, current, describe = (x) => x) {
  const each = (value) =>
    h(
      "label.choice",
      h("input", {
        type: "radio",
        name,
        value,
        checked: value === current,
        onclick: () => change({ options: { [name]: value } }),
      }),
      describe(value),
    );
  return h("fieldset.choices", { id: `choose-${name}` }, h("legend", legend), choices.map(each));
}

/**
 * The fields that stay in view: those that a problem has named, and those that were set.
 * One that is being typed in never moves.
 */
export function inView(key, fields, ...messages) {
  const names = ((state.view.inView ??= {})[key] ??= new Set());
  const named = messages.flatMap((message) => message?.fields ?? []);
  const folded = document.activeElement?.closest(`#more-${key}`);
  for (const { name } of folded ? [] : fields) {
    if (named.includes(name) || option(name) || state.run.uploads[name]) names.add(name);
  }
  return [fields.filter((x) => names.has(x.name)), fields.filter((x) => !names.has(x.name))];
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
      h("p.banner", `${title} ${text}.`, button("Change a copy", copy, { id: "copy", class: "small" })),
    h("fieldset.whole", { disabled: !editable() }, content),
  ];
}
