// The frame of the page, and which step it shows. The address says so, as in #run-3/images.

import { draw, h } from "./dom.js";
import { filePage } from "./file.js";
import { homePage } from "./home.js";
import { imagesPage } from "./images.js";
import { button, dropped } from "./parts.js";
import { resultsPage } from "./results.js";
import { runPage } from "./running.js";
import { ask, attempt, editable, refresh, saveBeforeLeaving, saved, show, state } from "./state.js";

const STEPS = new Map([
  ["file", { label: "File", page: filePage, open: () => true }],
  ["images", { label: "Images", page: imagesPage, open: (run) => run.uploads.table }],
  [
    "run",
    { label: "Run", page: runPage, open: (run) => run.sheet.rows.length && run.uploads.table },
  ],
  ["results", { label: "Results", page: resultsPage, open: (run) => run.written }],
]);

function furthestStep(run) {
  if (run.written) return "results";
  if (run.status !== "draft") return "run";
  return run.sheet.edited && run.uploads.table ? "images" : "file";
}

function header() {
  const { run, step } = state;
  const item = ([name, { label, open }], index) => {
    const href = run && open(run) ? `#${run.name}/${name}` : null;
    const current = name === (run ? step : "file") && "step";
    return h(
      "li",
      h(
        "a",
        { href, id: `step-${name}`, "aria-current": current },
        h("span", String(index + 1)),
        label,
      ),
    );
  };
  return h(
    "header",
    h(
      "a.brand",
      { href: "#", title: `Version ${state.home?.version}` },
      h("img", { src: "logo.svg", alt: "" }),
      "dige-compare",
    ),
    h("nav", { "aria-label": "Steps" }, h("ol", [...STEPS].map(item))),
    h(
      "div.where",
      run && [
        h("span.name", [run.title, run.file].filter(Boolean).join(" · ")),
        h("a.button.small", { href: "#", id: "home" }, "New and earlier runs"),
      ],
    ),
  );
}

function alertBar() {
  const close = () => attempt(() => (state.alert = ""));
  return (
    state.alert &&
    h("p.alert", { role: "alert" }, state.alert, button("Close", close, { class: "small" }))
  );
}

let onShow = "";
let wasRunning = null;

state.redraw = () => {
  const { run } = state;
  const finished = run && run.name === wasRunning && run.status === "done" && state.step === "run";
  wasRunning = run?.status === "running" ? run.name : null;
  if (run && (finished || !STEPS.get(state.step)?.open(run))) {
    state.step = furthestStep(run);
    history.replaceState(null, "", `#${run.name}/${state.step}`);
  }
  const page = state.home && (run ? STEPS.get(state.step).page() : homePage());
  const now = page && (run ? `${run.name}-${state.step}` : "start");
  if (page) page.props.id = `page-${now}`;
  const focused = document.activeElement;
  draw(document.getElementById("app"), [header(), alertBar(), page]);
  document.title = run
    ? `${run.title}: ${STEPS.get(state.step).label} · dige-compare`
    : "dige-compare";
  // The keyboard goes on from the heading of a new page, or when its own place has gone.
  if (now !== onShow || !focused.isConnected) document.querySelector("h1")?.focus();
  onShow = now;
};

async function follow() {
  const asked = location.hash;
  const [, name, step] = asked.match(/^#(run-\d+)\/?(\w*)$/) ?? [];
  await saved();
  if (!name || !state.home) state.home = await ask("GET", "runs/");
  const run = name && name !== state.run?.name ? await ask("GET", `runs/${name}`) : null;
  if (location.hash !== asked) return;
  state.step = step;
  if (!name) Object.assign(state, { run: null, view: {} });
  else if (run) show(run);
}

/** A file that is dropped anywhere goes to the step's own place for one. */
function dropAnywhere(event) {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  const role = { file: "table", images: "sheet" }[state.run ? state.step : "file"];
  if (event.type === "drop" && role && editable()) dropped(role, event.dataTransfer.files);
}

addEventListener("hashchange", () => {
  state.alert = "";
  attempt(follow);
});
addEventListener("focus", () =>
  state.run ? refresh() : attempt(async () => (state.home = await ask("GET", "runs/"))),
);
addEventListener("pagehide", saveBeforeLeaving);
addEventListener("dragover", dropAnywhere);
addEventListener("drop", dropAnywhere);
attempt(follow);
