// The page's state, and all its talk with the server. The server keeps everything that is entered.

const STOPPED =
  "The app has stopped, so what you enter here is not saved. Start it again with " +
  "dige-compare app, and use its new link. What was saved before is kept.";

export const state = {
  home: null, // the fields and the list of runs
  run: null, // the run on show, with the changes that are not yet saved
  step: "file",
  alert: "",
  view: {}, // what only this tab knows of the run, such as the selected rows
  redraw: () => {},
};

let unsaved = []; // each with its run's `name`, its `changes`, and whether it has been `sent`
let saving = Promise.resolve();
let timer = null;

export async function ask(method, path, body) {
  const text = body && JSON.stringify(body);
  const options = { method, body: text, keepalive: Boolean(text) && text.length < 20000 };
  const answer = await fetch(path, options).catch(() => null);
  // An app that was started again refuses the old link.
  if (!answer || answer.status === 403) throw new Error(STOPPED);
  if (state.alert === STOPPED && !unsaved.some((x) => !x.sent)) state.alert = "";
  if (!answer.ok) throw new Error(await answer.text());
  return answer.json();
}

/** Runs some work, and shows what went wrong with it. */
export async function attempt(work) {
  try {
    await work();
  } catch (error) {
    state.alert = error.message;
  }
  state.redraw();
}

export const place = (part = "") => `runs/${state.run.name}${part && "/"}${part}`;
export const editable = () => !["running", "done"].includes(state.run?.status);
export const option = (name) => state.run.options[name] ?? "";
export const fieldOf = (name) => state.home.fields.find((field) => field.name === name);

function apply(run, { options = {}, cells = [], left_out: leftOut = {}, name, step }) {
  const { columns, rows } = run.sheet;
  const byImage = new Map(rows.map((row) => [row.image, row]));
  Object.assign(run.options, options);
  for (const [image, column, text] of cells.filter(([image]) => byImage.has(image))) {
    if (!columns.includes(column)) {
      columns.push(column);
      for (const row of rows) row.cells.push("");
    }
    byImage.get(image).cells[columns.indexOf(column)] = text;
  }
  for (const row of rows) if (Object.hasOwn(leftOut, row.image)) row.left_out = leftOut[row.image];
  if (step) Object.assign(run, { label: name ?? run.label, undo: step, redo: "", news: [] });
  Object.assign(run, { checked: false, ready: false, failure: null });
}

/** Shows a run as the server has it, and asks again while it is unchecked or running. */
export function show(run) {
  const same = state.run?.name === run.name;
  if (same && run.version < state.run.version) return;
  if (!same) state.view = {};
  for (const x of unsaved) if (x.name === run.name) apply(run, x.changes);
  state.run = run;
  clearTimeout(timer);
  if (run.status === "running") timer = setTimeout(refresh, 400, "");
  else if (!run.checked) timer = setTimeout(refresh, 300, "check");
  state.redraw();
}

function showIfCurrent(run) {
  if (state.run?.name === run.name) show(run);
}

export const refresh = (part = "") =>
  attempt(async () => state.run && showIfCurrent(await ask("GET", place(part))));

/** Shows the list of runs as the server has it, and asks again while any is running. */
export async function refreshHome() {
  state.home = await ask("GET", "runs/");
  if (state.run || !state.home.runs.some((run) => run.status === "running")) return;
  clearTimeout(timer);
  timer = setTimeout(attempt, 700, refreshHome);
}

/** Sends what is waiting, in order. What does not reach the app waits for the next try. */
export async function saveUnsaved() {
  const name = unsaved.find((x) => !x.sent)?.name;
  const batch = unsaved.filter((x) => x.name === name && !x.sent);
  if (!name) return;
  let run;
  try {
    for (const x of batch) x.sent = true;
    run = await ask("PATCH", `runs/${name}`, batch.map((x) => x.changes));
  } catch (error) {
    state.alert = error.message;
    if (error.message === STOPPED) return batch.forEach((x) => (x.sent = false));
  }
  unsaved = unsaved.filter((x) => !batch.includes(x));
  showIfCurrent(run ?? (await ask("GET", `runs/${name}`)));
}

export const saved = () => (saving = saving.then(() => attempt(saveUnsaved)));

/** What was said of the last thing that the user did goes when they do the next. */
export function clearMessages() {
  if (state.alert !== STOPPED) state.alert = "";
  Object.assign(state.view, { news: null, refused: null });
}

/**
 * Enters options, cells, left_out or a name, as one `step` that Undo takes back. It shows at once,
 * and is saved right away.
 */
export function change(changes, news = null) {
  clearMessages();
  state.view.news = news;
  unsaved.push({ name: state.run.name, changes });
  apply(state.run, changes);
  state.redraw();
  saved();
}

/** Undoes (-1) or redoes (1) a step. The server has the history. */
export function move(by) {
  const step = by < 0 ? state.run.undo : state.run.redo;
  if (step && state.run.status !== "running") change({ move: by });
}

export function go(run, step) {
  show(run);
  location.hash = `${run.name}/${step}`;
}

/** Sends a request that acts on the run, once all that was entered has been saved. */
export const act = (method, part, body, step) =>
  attempt(async () => {
    if (state.view.acting) return;
    const view = state.view;
    view.acting = part;
    clearMessages();
    state.redraw();
    try {
      await saved();
      const run = await ask(method, place(part), body?.());
      if (step) go(run, step(run));
      else showIfCurrent(run);
    } catch (error) {
      await refresh();
      throw error;
    } finally {
      view.acting = null;
    }
  });

function put(path, file, onprogress) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("PUT", path);
    request.upload.onprogress = onprogress;
    request.onload = () =>
      request.status === 200
        ? resolve(JSON.parse(request.responseText))
        : reject(new Error(request.responseText));
    request.onerror = () =>
      reject(new Error(`${file.name} did not arrive. Is it a file, and is the app still running?`));
    request.send(file);
  });
}

/** Uploads the file of a role. On the first page, that begins a run. */
export async function upload(role, file) {
  const name = `name=${encodeURIComponent(file.name)}`;
  const tell = (news) => {
    Object.assign(state.view, news);
    state.redraw();
  };
  clearMessages();
  try {
    await ask("GET", `runs/room?${name}&size=${file.size}`);
    if (!state.run) go(await ask("POST", "runs/"), "file");
    await saved();
    const progress = (share) => tell({ sending: { role, share } });
    progress(0);
    const path = place(`inputs/${role}?${name}`);
    showIfCurrent(await put(path, file, (event) => progress(event.loaded / event.total)));
    tell({ sending: null });
  } catch (error) {
    tell({ sending: null, refused: { role, text: error.message } });
  }
}
