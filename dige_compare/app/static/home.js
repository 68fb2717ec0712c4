// The first page: a place to drop a file, the example, and the earlier runs.

import { h } from "./dom.js";
import { button, dropZone, heading } from "./parts.js";
import { ask, attempt, go, refreshHome, state } from "./state.js";

const STATUS = {
  draft: "Not run yet",
  running: "Running",
  cancelled: "Cancelled",
  failed: "Failed",
  done: "Finished",
};

export const tableDrop = () =>
  dropZone(
    "table",
    [
      h("span.icon", { "aria-hidden": "true" }),
      h("b", "Drop your table of spot volumes here"),
      h("span.button", "Choose a file"),
      h(
        "span.help",
        "An export from DeCyder, SameSpots or PDQuest, or any workbook or text file with a row per spot and a column per image.",
      ),
    ],
    "large",
  );

function tryExample() {
  if (state.view.acting) return;
  const view = state.view;
  view.acting = "example";
  state.redraw();
  attempt(() =>
    ask("POST", "runs/example")
      .then((run) => go(run, "file"))
      .finally(() => (view.acting = null)),
  );
}

function discard(run) {
  if (!confirm(`Discard ${run.title}, with all that was entered for it?`)) return;
  attempt(async () => {
    await ask("DELETE", `runs/${run.name}`);
    await refreshHome();
  });
}

function earlier(run) {
  const when = new Date(run.created).toLocaleString([], {
    dateStyle: "medium",
    timeStyle: "short",
  });
  const idle = !["running", "done"].includes(run.status);
  const label = `Discard ${run.title}`;
  return h(
    "li",
    { id: `listed-${run.name}` },
    h(
      "a",
      { href: `#${run.name}` },
      h("b", `${run.title} · ${run.label || run.file || "No file yet"}`),
      run.outcome && h("span.outcome", run.outcome),
      h("span.help", [when, run.label && run.file, run.origin, ...run.changes].filter(Boolean).join(" · ")),
    ),
    idle && button("Discard", () => discard(run), { class: "plain", "aria-label": label }),
    h("span.status", { class: run.status }, STATUS[run.status]),
  );
}

export function homePage() {
  const { runs, folder } = state.home;
  const example = state.view.acting ? "Making the example…" : "Try the example";
  return h(
    "main.home",
    { class: runs.length ? "two" : "" },
    h(
      "section.begin",
      heading("Which spots changed on your gels?"),
      h(
        "p.lead",
        "Get a report, a workbook and a pick list, in seconds.",
      ),
      tableDrop(),
      h("p.example", "No file at hand?", button(example, tryExample, { id: "example" })),
      h("p.help", "Your files stay on this computer, in ", h("code", folder)),
    ),
    runs.length > 0 && h("section.earlier", h("h2", "Earlier runs"), h("ul", runs.map(earlier))),
  );
}
