// Changing the table of images: many cells at once, pasting, and undoing.

import { groupColumn } from "./fields.js";
import { count } from "./parts.js";
import { change, option, state } from "./state.js";

const folded = (text) => text.trim().toLowerCase();

export function setCells(cells) {
  const { columns, rows } = state.run.sheet;
  const at = groupColumn();
  const changed = new Map(cells.filter((x) => x[1] === columns[at]).map((x) => [x[0], x[2]]));
  const groups = rows.map((row) => folded(changed.get(row.image) ?? row.cells[at]));
  // A group that no image has any more cannot stay the control.
  const gone = ["control", "treatment", "standard"].filter(
    (name) => changed.size && option(name) && !groups.includes(folded(option(name))),
  );
  change({ cells, options: Object.fromEntries(gone.map((name) => [name, ""])) });
}

/** Sets many cells, says so, and keeps what they held for one step back. */
export function setMany(cells, news) {
  const { columns, rows } = state.run.sheet;
  const byImage = new Map(rows.map((row) => [row.image, row]));
  const before = ([image, name]) => [
    image,
    name,
    byImage.get(image).cells[columns.indexOf(name)] ?? "",
  ];
  Object.assign(state.view, { news, undo: cells.length > 0 && cells.map(before) });
  setCells(cells);
}

export function undo() {
  const cells = state.view.undo;
  Object.assign(state.view, { news: "Undone.", undo: null });
  setCells(cells);
}

/** The cells that a spreadsheet copied. It quotes those that hold a line break or a quote. */
function copiedCells(text) {
  const lines = [[]];
  const cell = /("(?:[^"]|"")*"(?=[\t\n])|[^\t\n]*)([\t\n])/gy;
  const whole = `${text.replace(/\r\n?/g, "\n").replace(/\n$/, "")}\n`;
  for (const [, written, end] of whole.matchAll(cell)) {
    const quoted = /^".*"$/s.test(written);
    const plain = quoted ? written.slice(1, -1).replaceAll('""', '"') : written;
    lines.at(-1).push(plain.replace(/\s+/g, " ").trim());
    if (end === "\n") lines.push([]);
  }
  return lines.slice(0, -1);
}

const columnNamed = (name) => state.run.sheet.columns.find((x) => folded(x) === folded(name));

/** Image names in the first column decide where each row goes, whatever the order. */
function pasteByName(lines, named, names) {
  const images = lines.map((line) => named(line[0]));
  const cells = lines.flatMap((line, row) =>
    names.flatMap((name, i) =>
      images[row] && name ? [[images[row], name, line[i + 1] ?? ""]] : [],
    ),
  );
  const found = images.filter(Boolean);
  if (new Set(found).size < found.length) {
    return setMany([], "Nothing was pasted, since an image is named twice.");
  }
  const strangers = lines.filter((line, row) => !images[row] && line.some(Boolean));
  const note = strangers.length
    ? ` No image is named ${strangers
        .map((x) => `“${x[0]}”`)
        .slice(0, 5)
        .join(", ")}.`
    : "";
  const beyond = lines.some((line) => line.slice(names.length + 1).some(Boolean));
  setMany(
    cells,
    `Pasted ${count(found.length, "row")} by image name.${note}${beyond ? " The cells beyond the last column were not used." : ""}`,
  );
}

/** Pastes at a cell. Returns false for a single value, which the browser pastes as usual. */
export function paste(text, row, column) {
  const { columns, rows } = state.run.sheet;
  let lines = copiedCells(text);
  if (lines.length === 1 && lines[0].length === 1) return false;
  const exact = new Set(rows.map((x) => x.image));
  const loose = new Map(rows.map((x) => [folded(x.image), x.image]));
  const named = (cell) => (exact.has(cell) ? cell : loose.get(folded(cell)));
  const matches = lines.filter((line) => named(line[0])).length;
  // Plain numbers could as well be the labels of subjects or gels.
  const vague = lines.every((line) => !named(line[0]) || /^\d+$/.test(line[0]));
  const headed = lines.length > 1 && !named(lines[0][0]) && lines[0].some(columnNamed);
  const byName =
    lines[0].length > 1 && matches > 0 && (!vague || (headed && !columnNamed(lines[0][0])));
  const header = headed && lines[0].map((name) => columnNamed(name) ?? name);
  if (headed) lines = lines.slice(1);
  if (byName) {
    const width = Math.max(...lines.map((line) => line.length)) - 1;
    pasteByName(lines, named, header ? header.slice(1) : columns.slice(column, column + width));
    return true;
  }
  const names = header || columns.slice(column);
  if (row + lines.length > rows.length || lines.some((line) => line.length > names.length)) {
    const size = `${count(lines.length, "row")} of ${count(lines[0].length, "cell")}`;
    setMany([], `Nothing was pasted: ${size} do not fit from that cell on.`);
    return true;
  }
  const cells = lines.flatMap((line, i) =>
    line.flatMap((cell, j) => (names[j] ? [[rows[row + i].image, names[j], cell]] : [])),
  );
  setMany(cells, `Pasted ${count(lines.length, "row")}, in the order of this table.`);
  return true;
}
