// Pasting from a spreadsheet into the table of images.

import { count } from "./parts.js";
import { change, clearMessages, state } from "./state.js";

const folded = (text) => text.trim().toLowerCase();

function refuse(reason) {
  clearMessages();
  state.view.refused = { role: "paste", text: `Nothing was pasted: ${reason}` };
  state.redraw();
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
const bare = (name) =>
  folded(name)
    .replace(/^.*[\\/](?=.*\.[a-z]\w*$)|(\.[a-z]\w{0,4})+$/g, "")
    .replace(/[^\p{L}\p{N}]+/gu, " ");
const isNumber = (text) => /^\d+$/.test(text);
const NAMES = /^(image|sample|file)s?( ?names?)?$/i;

/** Finds the one image that a cell names: exactly, or else without case, folder and ending. */
function imageNamed(cell) {
  for (const form of [String, folded, bare]) {
    const same = state.run.sheet.rows.filter((row) => form(row.image) === form(cell));
    if (cell && same.length === 1) return same[0].image;
  }
}

/** Whether a column's cells are like the images' names, but not like those beside them. */
function hintsAtAnotherOrder(cells, start) {
  const names = state.run.sheet.rows.map((row) => ` ${bare(row.image)} `);
  const like = cells.map((cell) => {
    const own = ` ${bare(cell)} `;
    const fits = (name) => (isNumber(cell) ? name === own : name.includes(own) || own.includes(name));
    return names.filter(fits).length === 1 ? names.findIndex(fits) : -1;
  });
  const distinct = new Set(like.filter((at) => at >= 0)).size;
  return 2 * distinct > cells.length && like.some((at, row) => at >= 0 && at !== start + row);
}

/** The column that names the most images, or -1. Plain numbers need a heading, as labels do not. */
function columnOfNames(lines) {
  const matches = lines[0].map((heading, at) => {
    const cells = lines.map((line) => line[at] ?? "").filter(imageNamed);
    const headed = !imageNamed(heading) && !columnNamed(heading) && lines[0].some(columnNamed);
    return cells.every(isNumber) && !headed ? 0 : new Set(cells.map(imageNamed)).size;
  });
  return lines[0].length > 1 && Math.max(...matches) > 0 ? matches.indexOf(Math.max(...matches)) : -1;
}

/** Each line starts with its image's name, which decides where it goes. */
function pasteByName(lines, names) {
  const images = lines.map((line) => imageNamed(line[0]));
  const cells = lines.flatMap((line, row) =>
    names.flatMap((name, i) =>
      images[row] && name ? [[images[row], name, line[i + 1] ?? ""]] : [],
    ),
  );
  const found = images.filter(Boolean);
  if (new Set(found).size < found.length) return refuse("an image is named twice.");
  const strangers = lines.filter((line, row) => !images[row] && line.some(Boolean));
  const named = strangers.slice(0, 5).map((line) => `“${line[0]}”`);
  const beyond = lines.some((line) => line.slice(names.length + 1).some(Boolean));
  const news = [
    `Pasted ${count(found.length, "row")} by image name.`,
    named.length > 0 && `No image is named ${named.join(", ")}.`,
    beyond && "The cells beyond the last column were not used.",
  ];
  change({ cells, step: "pasting" }, news.filter(Boolean).join(" "));
}

function pasteInOrder(lines, names, row) {
  const { rows } = state.run.sheet;
  const columns = lines[0].map((_, at) => lines.map((line) => line[at] ?? ""));
  const named = (cells, at) => NAMES.test(names[at]) || hintsAtAnotherOrder(cells, row);
  if (columns.length > 1 && columns.some(named))
    return refuse("a column seems to name the images, but its names are not those of this table.");
  if (row + lines.length > rows.length || lines.some((line) => line.length > names.length)) {
    const size = `${count(lines.length, "row")} of ${count(lines[0].length, "cell")}`;
    return refuse(`${size} do not fit from that cell on.`);
  }
  const cells = lines.flatMap((line, i) =>
    line.flatMap((cell, j) => (names[j] ? [[rows[row + i].image, names[j], cell]] : [])),
  );
  const news = `Pasted ${count(lines.length, "row")}, in the order of this table.`;
  change({ cells, step: "pasting" }, news);
}

/** Pastes at a cell. Returns false for a single value, which the browser pastes as usual. */
export function paste(text, row, column) {
  let lines = copiedCells(text);
  if (lines.length === 1 && lines[0].length === 1) return false;
  const at = columnOfNames(lines);
  if (at >= 0) lines = lines.map((line) => [line[at] ?? "", ...line.filter((_, i) => i !== at)]);
  const isName = at >= 0 && imageNamed(lines[0][0]);
  const headed = lines.length > 1 && !isName && lines[0].some(columnNamed);
  const header = headed && lines.shift().map((name) => columnNamed(name) ?? name);
  const onward = state.run.sheet.columns.slice(column);
  const width = Math.max(...lines.map((line) => line.length));
  if (at >= 0) pasteByName(lines, header ? header.slice(1) : onward.slice(0, width - 1));
  else pasteInOrder(lines, header || onward, row);
  return true;
}
