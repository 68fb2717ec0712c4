// Step 3: one button, the progress, and the other options.

import { h } from "./dom.js";
import { inView, optionField } from "./fields.js";
import { controlIsAGuess, designInWords, designWarnings } from "./images.js";
import {
  button,
  count,
  fold,
  heading,
  link,
  problem,
  unlessStarted,
  waiting,
  warning,
} from "./parts.js";
import { act, option, refresh, saved, state } from "./state.js";

function progress() {
  const { done, total, seconds } = state.run.progress;
  const trying = done < total;
  const text = trying
    ? `Testing the methods on your gels: ${Math.floor((100 * done) / total)}%`
    : total
      ? "Writing the report"
      : "Analysing your gels";
  const stopping = state.view.acting === "cancel";
  return h(
    "section.card",
    { id: "progress" },
    h("p.headline", { role: "status" }, stopping ? "Cancelling" : text),
    trying
      ? h("progress.known", { value: done / total, "aria-label": "Progress" })
      : h("progress.unknown", { "aria-label": "Progress" }),
    h(
      "div.beside",
      h("p.help", `${count(seconds, "second")} so far. The run goes on if you close this page.`),
      button("Cancel", () => act("POST", "cancel"), { id: "cancel" }),
    ),
  );
}

function summary() {
  const { design, table, uploads, sheet, origin, ran } = state.run;
  if (ran) return h("ul.remarks", ran.understood.map((line) => h("li", line)));
  if (!design && !table?.problem) return waiting("Checking…");
  if (!design) return [problem(table.problem), link("file", "Back to the file")];
  if (!design.headline)
    return [problem(design.problem ?? design.todo), link("images", "Back to the images")];
  const used = sheet.rows.filter((row) => !row.left_out).length;
  const size = table?.spots ? `: ${count(table.spots, "spot")} on ${count(used, "image")}` : "";
  return [
    h("p.help", `${uploads.table}${size}.`, origin && ` ${origin}.`),
    designInWords(design),
    design.levels.length > 0 &&
      h(
        "p",
        "The control is ",
        h("b", design.levels[0]),
        controlIsAGuess(design)
          ? ", only because it is listed first. Step 2 can change that."
          : ".",
      ),
    designWarnings(design),
  ];
}

async function start() {
  await saved();
  if (!state.run.checked) await refresh("check");
  if (!state.run.methods.problem) act("POST", "start", () => ({ version: state.run.version }));
}

function starter(trouble, shown) {
  const { status, design, methods, checked } = state.run;
  const what =
    option("choose") === "yes"
      ? "It first tests the methods on your gels, and then runs the one that they support best."
      : "It needs no option. You can test the methods on these gels afterwards.";
  const beside = shown.some((field) => field.name === trouble?.fields[0]);
  return [
    status === "cancelled" &&
      h("p.banner", { id: "cancelled" }, "The run was cancelled. All that you entered is kept."),
    methods.warnings?.map(warning),
    !beside && problem(trouble),
    h(
      "div.go",
      button("Run the analysis", start, {
        id: "start",
        class: "primary large",
        disabled: !design?.headline || (checked && Boolean(methods.problem)),
      }),
      h("p.help", what),
    ),
  ];
}

export function runPage() {
  const { status, methods, failure, checked, written } = state.run;
  if (status === "running" && !written) {
    return h(
      "main.narrow",
      heading("Running"),
      progress(),
      state.run.design && h("fieldset.card", { disabled: true }, summary()),
    );
  }
  const trouble = written ? null : (methods.problem ?? failure);
  const [shown, folded] = inView(
    "run",
    state.home.fields.filter((x) => x.step === "run"),
    trouble,
  );
  const idle = status !== "done" && status !== "running";
  return h(
    "main.narrow",
    { "aria-busy": String(!checked) },
    heading(
      status === "failed" ? "The run did not finish" : idle ? "Run the analysis" : "What was run",
    ),
    unlessStarted(
      h("section.card", summary(), idle && starter(trouble, shown)),
      h(
        "div.fields",
        shown.map((field) => optionField(field, trouble)),
      ),
      fold(
        "run",
        "Other options",
        h(
          "div.fields",
          folded.map((field) => optionField(field, trouble)),
        ),
      ),
    ),
  );
}
