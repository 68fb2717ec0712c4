// Selecting rows of the table of images, and setting many at once.

import { h } from "./dom.js";
import { button, count } from "./parts.js";
import { change, state } from "./state.js";

export const selection = () => (state.view.selected ??= new Set());
export const selected = () => state.run.sheet.rows.filter((row) => selection().has(row.image));

export function select(rows, wanted) {
  for (const { image } of rows) selection()[wanted ? "add" : "delete"](image);
  state.redraw();
}

function selectNamed({ target }) {
  const part = (state.view.part = target.value).trim().toLowerCase();
  selection().clear();
  const before = (row) => row.image.toLowerCase().split(part).slice(0, -1);
  const holding = state.run.sheet.rows.filter((row) => part && before(row).length);
  // Someone who types anoxia does not mean postanoxia.
  const starting = holding.filter((row) => before(row).some((text) => !/\p{L}$/u.test(text)));
  select(starting.length ? starting : holding, true);
}

export function tick(event, index) {
  const from = event.shiftKey ? (state.view.lastTicked ?? index) : index;
  state.view.lastTicked = index;
  const rows = state.run.sheet.rows.slice(Math.min(from, index), Math.max(from, index) + 1);
  select(rows, event.target.checked);
}

function withSelected(work) {
  const rows = selected();
  Object.assign(state.view, { selected: new Set(), part: "", text: "" });
  work(rows);
  document.getElementById("named").focus();
}

// Undo may have taken away the one that was chosen.
function columnToSet() {
  const { columns } = state.run.sheet;
  return columns.includes(state.view.column) ? state.view.column : columns[0];
}

function setSelected() {
  const column = columnToSet();
  const text = (state.view.text ?? "").trim();
  if (!selected().length) return;
  withSelected((rows) => {
    const done = text ? `Set ${column} to “${text}”` : `Cleared ${column}`;
    const [cells, images] = [rows.map((x) => [x.image, column, text]), count(rows.length, "image")];
    change({ cells, step: `${column} of ${images}` }, `${done} for ${images}.`);
  });
}

export function tools() {
  const { view, run } = state;
  const none = !selected().length;
  const back = !none && selected().every((row) => row.left_out);
  const remember =
    (key) =>
    ({ target }) => {
      view[key] = target.value;
      state.redraw();
    };
  const leave = (rows) =>
    change({
      left_out: Object.fromEntries(rows.map((x) => [x.image, !back])),
      step: `${back ? "using" : "leaving out"} ${count(rows.length, "image")}`,
    });
  return h(
    "div.tools",
    h("input", {
      id: "named",
      type: "search",
      value: view.part ?? "",
      oninput: selectNamed,
      autocomplete: "off",
      placeholder: "Select by part of name",
      "aria-label": "Select the images whose name contains",
    }),
    h("span.selected", { role: "status" }, `${selected().length} selected:`),
    h(
      "select",
      {
        id: "set-column",
        value: columnToSet(),
        onchange: remember("column"),
        "aria-label": "Column to set",
      },
      run.sheet.columns.map((name) => h("option", { value: name }, name)),
    ),
    h("input", {
      id: "set-text",
      value: view.text ?? "",
      placeholder: "e.g. control",
      autocomplete: "off",
      "aria-label": "Text to set",
      oninput: remember("text"),
      onkeydown(event) {
        if (event.key === "Enter") setSelected();
      },
    }),
    button("Set", setSelected, { id: "set", disabled: none }),
    button(back ? "Use again" : "Leave out", () => withSelected(leave), {
      id: "leave",
      disabled: none,
    }),
  );
}
