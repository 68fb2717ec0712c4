// The fields of options, as the server describes them.

import { h } from "./dom.js";
import { button, dropZone, problem, waiting } from "./parts.js";
import { act, change, editable, option, state } from "./state.js";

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

export function offered(name) {
  const { dropped, table } = state.run;
  return (dropped?.problem && dropped.offers[name]) ?? table?.offers[name] ?? [];
}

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
    const others = choices.filter(
      (x) => x !== field.default || field.step === "run" || x === props.value,
    );
    return h("select", props, h("option", { value: "" }, unset(field)), others.map(each));
  }
  if (field.kind === "list") return h("textarea", { ...props, rows: 2, spellcheck: "false" });
  const list = `${props.id}-list`;
  return [
    h("input", {
      ...props,
      list,
      placeholder: field.default,
      autocomplete: "off",
      spellcheck: "false",
    }),
    h(
      "datalist",
      { id: list },
      choices.map((value) => h("option", { value })),
    ),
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
