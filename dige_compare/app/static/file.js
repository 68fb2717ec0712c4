// Step 1: what was understood of the file, and the reader's questions.

import { h } from "./dom.js";
import { choiceOf, inView, offered, optionField } from "./fields.js";
import { tableDrop } from "./home.js";
import {
  dropZone,
  fold,
  heading,
  link,
  problem,
  unlessStarted,
  waiting,
  warning,
} from "./parts.js";
import { option, state } from "./state.js";

const SCALES = new Map([
  ["linear", "Linear (not logarithms)"],
  ["log2", "log2"],
  ["log10", "log10"],
  ["ln", "ln"],
  ["signed-ratio", "Signed ratios (−2 means 0.5)"],
]);

/** A field with few answers shows them all. */
export function question(field, message) {
  const { name, label } = field;
  const choices =
    field.kind === "choice" ? field.choices.filter((x) => x !== "auto") : offered(name);
  if (choices.length < 2 || choices.length > 12) return optionField(field, message);
  const current = option(name) || (name === "block" && state.run.table?.block);
  const describe = (x) => (name === "scale" && SCALES.get(x)) || x;
  return choiceOf(name, label, choices, current, { describe });
}

function understood({ format, spots, scale, missing, remarks, warnings }) {
  const fact = (name, value) => h("div", h("dt", name), h("dd", value));
  const images = state.run.sheet.rows.map((row) => row.image);
  const named = images.length > 6 ? [...images.slice(0, 4), "…", images.at(-1)] : images;
  return [
    h(
      "dl.facts",
      fact("Format", format[0].toUpperCase() + format.slice(1)),
      fact("Spots", spots.toLocaleString("en")),
      fact("Images", String(images.length)),
      fact("Scale", SCALES.get(scale) ?? scale),
      fact("Missing", `${(100 * missing).toFixed(1)}%`),
    ),
    h(
      "ul.remarks",
      h("li", `The images are ${named.join(", ")}.`),
      remarks.map((x) => h("li", x.text)),
    ),
    warnings.map(warning),
  ];
}

export function filePage() {
  const { uploads, table, checked, sheet } = state.run;
  if (!uploads.table) return h("main.narrow", heading("Choose your file"), tableDrop());
  const fields = state.home.fields.filter((x) => x.step === "file");
  const several = { fields: ["block", "worksheet"].filter((name) => offered(name).length > 1) };
  const [shown, folded] = inView("file", fields, table?.problem, table?.problem ? null : several);
  const asks = table?.problem?.fields.length > 0;
  const title = !table
    ? "Reading your file"
    : asks
      ? "A question about your file"
      : table.problem
        ? "This file cannot be read yet"
        : "This is what your file holds";
  return h(
    "main.narrow",
    { "aria-busy": String(!checked) },
    heading(title),
    unlessStarted(
      h(
        "section.card",
        dropZone(
          "table",
          [h("b.name", uploads.table), h("span.button.small", "Choose another file")],
          "row",
        ),
        !table
          ? waiting("Reading…")
          : asks
            ? h("p.todo", { role: "alert" }, table.problem.text)
            : (problem(table.problem) ?? understood(table)),
        h(
          "div.questions",
          shown.map((field) => question(field)),
        ),
      ),
      fold(
        "file",
        "More about reading the file",
        h(
          "div.fields",
          folded.map((x) => optionField(x, table?.problem)),
        ),
      ),
    ),
    h(
      "footer",
      table &&
        !table.problem &&
        sheet.rows.length > 0 &&
        link("images", "Next: say what each image is", "primary"),
      table?.problem &&
        !asks &&
        h(
          "p.help",
          "If the images run down a column, a sample sheet can help: ",
          h("a", { href: `#${state.run.name}/images` }, "add one in step 2"),
          ".",
        ),
    ),
  );
}
