// The frame of the page, and which step it shows. The address says so, as in #run-3/images.

import { draw, h } from "./dom.js";
import { filePage } from "./file.js";
import { homePage } from "./home.js";
import { imagesPage } from "./images.js";
import { button, dropped } from "./parts.js";
import { resultsPage } from "./results.js";
import { runPage } from "./running.js";
import {
  ask,
  attempt,
  change,
  clearMessages,
  editable,
  move,
  refresh,
  refreshHome,
  saved,
  saveUnsaved,
  show,
  state,
} from "./state.js";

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

function undoAndRedo({ undo, redo, status }) {
  const one = (label, step, by) =>
    button(label, () => move(by), {
      id: label.toLowerCase(),
      class: "small",
      title: step && `${label}: ${step}`,
      disabled: !step || status === "running",
    });
  return [one("Undo", undo, -1), one("Redo", redo, 1)];
}

const nameField = ({ label, file, status }) =>
  h("input", {
    id: "name",
    value: label,
    placeholder: file,
    maxlength: 100,
    autocomplete: "off",
    disabled: status === "running",
    title: "Name this run",
    "aria-label": "The name of this run",
    oninput: ({ target }) => change({ name: target.value, step: "the name", typing: true }),
  });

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
      "div.start",
      h(
        "a.brand",
        { href: "#", title: `Version ${state.home?.version}` },
        h("img", { src: "logo.svg", alt: "" }),
        "dige-compare",
      ),
      run && undoAndRedo(run),
    ),
    h("nav", { "aria-label": "Steps" }, h("ol", [...STEPS].map(item))),
    h(
      "div.where",
      run && [
        h("label", { for: "name" }, run.title),
        nameField(run),
        h("a.button.small", { href: "#", id: "home" }, "All runs"),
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
  if (location.hash !== asked) return;
  if (!name) Object.assign(state, { run: null, view: {} });
  if (!name || !state.home) await refreshHome();
  const run = name && name !== state.run?.name ? await ask("GET", `runs/${name}`) : null;
  if (location.hash !== asked) return;
  state.step = step;
  if (run) show(run);
}

/** A file that is dropped anywhere goes to the step's own place for one. */
function dropAnywhere(event) {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  const role = { file: "table", images: "sheet" }[state.run ? state.step : "file"];
  if (event.type === "drop" && role && editable()) dropped(role, event.dataTransfer.files);
}

/** The fields that are no part of the run keep the browser's own Undo. */
function undoByKey(event) {
  const by = { z: event.shiftKey ? 1 : -1, y: 1 }[event.key?.toLowerCase()];
  if (!by || !(event.ctrlKey || event.metaKey) || event.altKey) return;
  if (!state.run || event.target.matches(".tools input")) return;
  event.preventDefault();
  move(by);
}

addEventListener("hashchange", () => {
  clearMessages();
  attempt(follow);
});
addEventListener("focus", () => saved().then(() => (state.run ? refresh() : attempt(refreshHome))));
addEventListener("keydown", undoByKey);
addEventListener("pagehide", saveUnsaved);
addEventListener("dragover", dropAnywhere);
addEventListener("drop", dropAnywhere);
attempt(follow);
