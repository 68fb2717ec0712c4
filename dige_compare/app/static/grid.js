// The table of images.

import { h } from "./dom.js";
import { distinct, groupColumn } from "./fields.js";
import { problem } from "./parts.js";
import { paste } from "./pasting.js";
import { select, selected, selection, tick, tools } from "./selecting.js";
import { change, state } from "./state.js";

const COLOURS = 8; // as many as steps.css has
const MEANINGS = new Map([
  ["group", "What is compared"],
  ["subject", "Animal or person"],
  ["gel", "If images share one"],
  ["batch", "Day or run"],
]);

const setCell = (image, column, text) =>
  change({ cells: [[image, column, text]], step: `${column} of ${image}`, typing: true });

/** Up, down and Enter move as in a spreadsheet. Ctrl-D copies the cell above, and moves on. */
function onKey(event, row, column) {
  const { rows, columns } = state.run.sheet;
  const copies = event.key === "d" && (event.ctrlKey || event.metaKey) && row > 0;
  if (copies) setCell(rows[row].image, columns[column], rows[row - 1].cells[column]);
  const step = copies
    ? 1
    : { ArrowDown: 1, ArrowUp: -1, Enter: event.shiftKey ? -1 : 1 }[event.key];
  if (!step || event.isComposing) return;
  event.preventDefault();
  const next = document.getElementById(`cell-${row + step}-${column}`);
  next?.focus();
  next?.select();
}

function cell(row, index, column, colour) {
  const name = state.run.sheet.columns[column];
  const input = h("input", {
    id: `cell-${index}-${column}`,
    value: row.cells[column],
    size: 1,
    autocomplete: "off",
    spellcheck: "false",
    "aria-label": `${name} of ${row.image}`,
    oninput: ({ target }) => setCell(row.image, name, target.value),
    onkeydown: (event) => onKey(event, index, column),
    onpaste(event) {
      if (paste(event.clipboardData.getData("text/plain"), index, column)) event.preventDefault();
    },
  });
  // The text is repeated unseen, so that the column is as wide as its longest cell.
  return h("td.cell", { class: colour, "data-text": row.cells[column] }, input);
}

function line(row, index, at, groups) {
  const group = groups.indexOf(row.cells[at].trim());
  const colour = group >= 0 && !row.left_out && `colour-${group % COLOURS}`;
  const ticked = selection().has(row.image);
  return h(
    "tr",
    { "aria-selected": String(ticked), "data-out": row.left_out },
    h(
      "td.tick",
      h("input", {
        type: "checkbox",
        id: `tick-${index}`,
        checked: ticked,
        onclick: (event) => tick(event, index),
        "aria-label": `Select ${row.image}`,
      }),
    ),
    h("th", { scope: "row" }, h("label", { for: `tick-${index}` }, row.image)),
    row.cells.map((_, column) => cell(row, index, column, column === at && colour)),
    h(
      "td.tick",
      h("input", {
        type: "checkbox",
        id: `out-${index}`,
        checked: row.left_out,
        "aria-label": `Leave out ${row.image}`,
        onclick: ({ target: { checked } }) =>
          change({
            left_out: { [row.image]: checked },
            step: `${checked ? "leaving out" : "using"} ${row.image}`,
          }),
      }),
    ),
  );
}

export function addColumn() {
  const name = prompt("The name of the new column, such as time or sex:")?.trim();
  const { columns, rows } = state.run.sheet;
  const known = columns.some((x) => x.toLowerCase() === name?.toLowerCase());
  if (!name || known) return;
  change({ cells: [[rows[0].image, name, ""]], step: `adding the column ${name}` });
  document.getElementById(`cell-0-${columns.length - 1}`).focus();
}

export function grid() {
  const { columns, rows } = state.run.sheet;
  const { news, refused } = state.view;
  const [chosen, at] = [selected().length, groupColumn()];
  const groups = distinct(at);
  const all = h("input", {
    type: "checkbox",
    id: "tick-all",
    checked: chosen === rows.length,
    indeterminate: chosen > 0 && chosen < rows.length,
    "aria-label": "Select all images",
    onclick: ({ target }) => select(rows, target.checked),
  });
  const head = (name) =>
    h("th", { scope: "col" }, name, h("small", MEANINGS.get(name.toLowerCase())));
  const hint = "Type in the cells, paste from a spreadsheet, or select rows and set them together.";
  return [
    tools(),
    h(
      "div.grid",
      h(
        "table",
        h(
          "thead",
          h(
            "tr",
            h("td.tick", all),
            head("image"),
            columns.map(head),
            h("th.tick", { scope: "col" }, "leave out"),
          ),
        ),
        h(
          "tbody",
          rows.map((row, index) => line(row, index, at, groups)),
        ),
      ),
    ),
    refused?.role === "paste" ? problem(refused) : h("p.news", { role: "status" }, news ?? hint),
  ];
}
