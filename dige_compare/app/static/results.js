// Step 4: the report, the downloads, the remedies, and what can be added afterwards.

import { h } from "./dom.js";
import { optionField } from "./fields.js";
import { button, fold, heading, problem, waiting } from "./parts.js";
import { act, ask, attempt, change, fieldOf, option, place, state } from "./state.js";

/** Makes a copy of this run with some changes, and starts it. */
const runCopy = (changes) => () => act("POST", "copy", () => changes, () => "run");

function remedies() {
  const { view, run } = state;
  if (view.remediesOf !== run.written) {
    view.remediesOf = run.written;
    attempt(async () => (view.remedies = await ask("GET", place("remedies"))));
  }
  if (!view.remedies) return waiting("Looking for remedies…");
  const action = ({ label, outcome, changes }) => [
    button(label, runCopy({ ...changes, reason: label }), { class: "remedy" }),
    outcome && h("p.help", outcome),
  ];
  const each = ({ text, actions }) => h("div.warning", h("p", text), actions.map(action));
  const again =
    option("choose") === "yes" ? " The methods are tested anew, so its counts may differ." : "";
  const { warnings } = view.remedies;
  return [
    problem(view.remedies.problem),
    warnings.length > 0 &&
      h(
        "section",
        { id: "remedies" },
        h("h2", "Remedies"),
        warnings.map(each),
        h("p.help", `A remedy makes a new run, and this one is kept.${again}`),
      ),
  ];
}

function methodTest() {
  const { label } = fieldOf("choose");
  const start = runCopy({ options: { choose: "yes" }, step: label, reason: "" });
  return (
    option("choose") !== "yes" && [
      button(label, start, { id: "test-methods" }),
      h("p.help", "It takes longer, and makes a new run with the method that holds best."),
    ]
  );
}

function additions() {
  const { status, failure, uploads, edited } = state.run;
  const names = ["annotations", "gel_image", (uploads.gel_image || failure) && "gel_image_of"];
  const anew =
    failure?.of_folder &&
    button("Do it in a new run", runCopy({ at: failure.at, reason: "" }), { class: "small" });
  const close = button("Close", () => change({}), { class: "small" });
  return h(
    "fieldset.additions",
    { disabled: status === "running" },
    h("h2", "Add to the report"),
    status === "running" && waiting("Writing the report anew…"),
    problem(failure, h("span.fixes", anew, close)),
    names.filter(Boolean).map((name) => optionField(fieldOf(name))),
    edited.length > 0 &&
      h("p.help", { id: "edited" }, `Your edits are kept in this run's folder: ${edited.join(", ")}.`),
  );
}

function downloads() {
  const one = (id, href, label, kind) =>
    h("a.download", { id, href, download: true }, label, h("span.help", kind));
  const result = (name, label, kind) =>
    state.run.files.includes(name) &&
    one(`get-${name.split(".")[0]}`, place(`results/${name}`), label, kind);
  return h(
    "section",
    h("h2", "Download"),
    h(
      "div.downloads",
      result("results.xlsx", "Workbook", "Excel"),
      result("pick-list.csv", "Pick list", "CSV"),
      one("get-everything", place("everything"), "All results", "ZIP"),
      one("get-inputs", `${place("everything")}?inputs=1`, "With your input files", "ZIP"),
    ),
  );
}

function command() {
  const copy = () =>
    attempt(async () => {
      await navigator.clipboard.writeText(state.run.command);
      state.view.copied = true;
    });
  return fold("command", "The same as a command", [
    h("pre", { id: "command" }, state.run.command),
    button(state.view.copied ? "Copied" : "Copy", copy, { class: "small" }),
    h("p.help", "This run is in ", h("code", state.run.folder)),
  ]);
}

export function resultsPage() {
  const { title, label, origin, written } = state.run;
  const report = `${place("results/report.html")}?written=${written}`;
  return h(
    "main.results",
    h(
      "aside",
      heading(label || `Results of ${title.toLowerCase()}`),
      origin && h("p.help", `${origin}.`),
      h("a", { href: report, target: "_blank", id: "own-tab" }, "Open the report in its own tab"),
      downloads(),
      remedies(),
      additions(),
      command(),
      button("Run again with changes", () => act("POST", "copy", null, () => "images"), {
        id: "copy",
      }),
      methodTest(),
    ),
    h("iframe", { id: `report-${written}`, src: report, title: "The report" }),
  );
}
