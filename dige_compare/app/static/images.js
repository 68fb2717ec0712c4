// Step 2: what each image is, and the design that follows.

import { h } from "./dom.js";
import { choiceOf, inView, optionField } from "./fields.js";
import { question } from "./file.js";
import { addColumn, grid } from "./grid.js";
import {
  button,
  count,
  dropZone,
  enter,
  fold,
  heading,
  link,
  problem,
  unlessStarted,
  waiting,
  warning,
} from "./parts.js";
import { act, editable, fieldOf, option, place, saved, state } from "./state.js";

function droppedSheet() {
  const { dropped, uploads, news } = state.run;
  if (!uploads.sheet) return news.map((x, index) => (index ? warning(x) : h("p.done", x.text)));
  if (!dropped?.problem) return waiting(`Reading ${uploads.sheet}…`);
  const asked = dropped.problem.fields.map(fieldOf).filter((x) => x.name.startsWith("samples_"));
  const forget = () => act("DELETE", "inputs/sheet");
  return h(
    "div.refused",
    problem(dropped.problem),
    asked.map((field) => question(field)),
    button(`Go on without ${uploads.sheet}`, forget, { id: "forget", class: "small" }),
  );
}

/** The page asks for the control itself, so it words that doubt in its own way. */
const ofControl = ({ code }) => code === "control-assumed";
export const controlIsAGuess = (design) => design.warnings.some(ofControl);
export const designWarnings = (design) => [
  design.warnings.filter((x) => !ofControl(x)).map(warning),
  unused(design.unused),
];

export function designInWords({ headline, lines }) {
  const out = state.run.sheet.rows.filter((row) => row.left_out).map((row) => row.image);
  const named = out.length > 4 ? count(out.length, "image") : out.join(", ");
  return [
    h("p.headline", { id: "headline" }, headline),
    h(
      "ul.remarks",
      lines.map((line) => h("li", line)),
      out.length > 0 && h("li", `Left out: ${named}.`),
    ),
  ];
}

function unused(columns) {
  const each = ({ column, formula }) =>
    button(`Allow for ${column}`, () => enter({ formula }), { class: "small" });
  const names = columns.map((x) => x.column).join(", ");
  return (
    columns.length > 0 &&
    h("p.unused", `Not in the model: ${names}.`, h("span.fixes", columns.map(each)))
  );
}

/** The option has a line for each factor, such as sex=female. */
function reference([factor, levels], index) {
  const lines = option("reference_level").split("\n").filter(Boolean);
  const own = (line) => line.startsWith(`${factor}=`);
  const entry = (level) => [...lines.filter((x) => !own(x)), `${factor}=${level}`].join("\n");
  const current = lines.find(own)?.slice(factor.length + 1) ?? levels[0];
  const legend = `Which ${factor} is the reference?`;
  return choiceOf("reference_level", legend, levels, current, { entry, id: `reference-${index}` });
}

function designPanel() {
  const { design, checked, table } = state.run;
  const whole = design?.headline;
  const fields = state.home.fields.filter(
    (x) => x.step === "images" && !(whole && ["control", "reference_level"].includes(x.name)),
  );
  const [shown, folded] = inView("images", fields, design?.problem, design?.todo);
  return h(
    "section.design",
    { "aria-busy": String(!checked), "aria-label": "The design" },
    h("h2", "Your design"),
    h(
      "div",
      { "aria-live": "polite" },
      !design &&
        (table?.problem ? h("p.todo", "The file has to be read first.") : waiting("Checking…")),
      design?.todo && h("p.todo", design.todo.text),
      problem(design?.problem),
      whole && designInWords(design),
    ),
    whole &&
      design.levels.length > 0 &&
      choiceOf(
        "control",
        "Which group is the control?",
        design.levels,
        design.levels.find((x) => x === option("control")) ?? design.levels[0],
      ),
    whole &&
      design.levels.length > 0 &&
      controlIsAGuess(design) &&
      h(
        "p.todo",
        `${design.levels[0]} is marked only because it is listed first. Click the true control.`,
      ),
    whole && design.factors.map(reference),
    whole && designWarnings(design),
    whole &&
      !design.has_subjects &&
      h(
        "p.help",
        "Do some images come from one animal or person? Then give them the same subject.",
      ),
    shown.map((field) => optionField(field)),
    fold(
      "images",
      "More about the design",
      folded.map((field) => optionField(field, design?.problem)),
    ),
  );
}

/** The server writes the sheet, so it must have the last entries first. */
function afterSaving(event) {
  if (!event.isTrusted) return;
  event.preventDefault();
  saved().then(() => event.target.click());
}

export function imagesPage() {
  const { sheet, table, design } = state.run;
  const save = h(
    "a.button.small",
    { href: place("sheet"), id: "save-sheet", download: true, onclick: afterSaving },
    "Save as a sample sheet",
  );
  const load = dropZone("sheet", h("span.button.small", "Load a sample sheet"), "bare");
  const some = sheet.rows.length > 0;
  const add = button("Add a column", addColumn, { id: "add-column", class: "small" });
  return h(
    "main.wide",
    h(
      "div.title",
      heading("Say what each image is"),
      editable() && [some && add, load[0]],
      some && save,
    ),
    unlessStarted(
      h(
        "section.sheet",
        load.slice(1),
        droppedSheet(),
        table?.problem && !state.run.uploads.sheet && problem(table.problem),
        some && grid(),
      ),
      h(
        "div.side",
        designPanel(),
        design?.headline
          ? link("run", "Next: run", "primary")
          : button("Next: run", null, { class: "primary", disabled: true }),
      ),
    ),
  );
}
