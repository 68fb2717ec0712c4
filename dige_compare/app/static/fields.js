// The fields of options, as the server describes them.

import { h } from "./dom.js";
import { button, dropZone, problem } from "./parts.js";
import { act, change, fieldOf, option, state } from "./state.js";

/** The roles of a field's files. Identifications can have several. */
const rolesOf = (name) => Object.keys(state.run.uploads).filter((x) => x.split("-")[0] === name);

export function fileField(field, message) {
  const { uploads } = state.run;
  const file = (role) =>
    h(
      "p.file",
      h("span.name", uploads[role]),
      button("Remove", () => act("DELETE", `inputs/${role}`), {
        id: `remove-${role}`,
        class: "plain",
        "aria-label": `Remove ${uploads[role]}`,
      }),
    );
  const files = rolesOf(field.name).map(file);
  const invitation = `Choose or drop ${files.length ? "another" : "a"} file`;
  return h(
    "div.field",
    { id: `field-${field.name}` },
    dropZone(field.name, [h("b", field.label), h("span.name", invitation)]),
    files.length ? files : h("p.help", field.help),
    message?.fields[0] === field.name && problem(message),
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
  if (field.metavar === "IMAGE") return state.run.sheet.rows.map((row) => row.image);
  if (field.step !== "images") return offered(field.name);
  if (field.metavar === "LEVEL") return distinct(groupColumn());
  const filled = state.run.sheet.columns.filter((_, column) => distinct(column).length);
  return field.metavar === "COLUMN" ? filled : [];
}

/** What holds while a field is left empty. A preset or the design may change the default. */
function unset({ name, compared, default: usual }) {
  if (compared && option("choose") === "yes") return "chosen by the test";
  const value = (!option(name) && state.run.methods.settings?.[name]) || usual;
  return value ? `${value} (default)` : "not set";
}

const isChosen = ({ kind, step, metavar }) =>
  ["choice", "flag"].includes(kind) ||
  metavar === "IMAGE" ||
  (step === "images" && kind !== "list" && ["COLUMN", "LEVEL"].includes(metavar));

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
      placeholder: (field.default || field.compared) && unset(field),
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
  if (field.kind === "file") return fileField(field, message);
  const id = `option-${field.name}`;
  const wrong = message?.fields[0] === field.name;
  const props = {
    id,
    value: state.run.ran?.settings[field.name] ?? option(field.name),
    "aria-describedby": `${id}-help`,
    "aria-invalid": wrong && "true",
    [isChosen(field) ? "onchange" : "oninput"]: ({ target }) =>
      change({
        options: { [field.name]: target.value },
        step: field.label,
        typing: !isChosen(field),
      }),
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

/** A question with a few answers, all in view. `entry(answer)` gives the option's text. */
export function choiceOf(name, legend, choices, current, more = {}) {
  const { describe = String, entry = String, id = name } = more;
  const each = (value) =>
    h(
      "label.choice",
      h("input", {
        type: "radio",
        name: id,
        value,
        checked: value === current,
        onclick: () => change({ options: { [name]: entry(value) }, step: fieldOf(name).label }),
      }),
      describe(value),
    );
  return h("fieldset.choices", { id: `choose-${id}` }, h("legend", legend), choices.map(each));
}

/**
 * The fields that stay in view: those that a problem has named, and those that were set or chosen.
 * One that is being typed in never moves.
 */
export function inView(key, fields, ...messages) {
  const names = ((state.view.inView ??= {})[key] ??= new Set());
  const named = messages.flatMap((message) => message?.fields ?? []);
  const folded = document.activeElement?.closest(`#more-${key}`);
  for (const { name } of folded ? [] : fields) {
    const ran = state.run.ran?.settings[name];
    const unusual = ran && ran !== fieldOf(name).default;
    if (named.includes(name) || option(name) || unusual || rolesOf(name).length) names.add(name);
  }
  return [fields.filter((x) => names.has(x.name)), fields.filter((x) => !names.has(x.name))];
}
