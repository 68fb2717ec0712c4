// The page's state, and all its talk with the server. The server keeps everything that is entered.

const STOPPED =
  "The app has stopped. Start it again with dige-compare app, and use its new link. " +
  "Your runs are kept.";

export const state = {
  home: null, // the fields and the list of runs
  run: null, // the run on show, with the changes that are not yet saved
  step: "file",
  alert: "",
  view: {}, // what only this tab knows of the run, such as the selected rows
  redraw: () => {},
};

let unsaved = [];
let saving = Promise.resolve();
let timer = null;

export async function ask(method, path, body) {
  const text = body && JSON.stringify(body);
  const options = { method, body: text, keepalive: Boolean(text) && text.length < 20000 };
  const answer = await fetch(path, options).catch(() => null);
  if (!answer) throw new Error(STOPPED);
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

function apply(run, { options = {}, cells = [], left_out: leftOut = {} }) {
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
  run.checked = run.ready = false;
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

function merged(batch) {
  const all = { options: {}, cells: [], left_out: Object.create(null) };
  for (const { changes } of batch) {
    Object.assign(all.options, changes.options);
    Object.assign(all.left_out, changes.left_out);
    all.cells = all.cells.concat(changes.cells ?? []);
  }
  return all;
}

async function saveUnsaved() {
  if (!unsaved.length) return;
  const { name } = unsaved[0];
  const batch = unsaved.filter((x) => x.name === name);
  let run;
  try {
    run = await ask("PATCH", `runs/${name}`, merged(batch));
  } catch (error) {
    state.alert = error.message;
  }
  unsaved = unsaved.filter((x) => !batch.includes(x));
  showIfCurrent(run ?? (await ask("GET", `runs/${name}`)));
}

/** Enters options, cells or left_out. It shows at once, and is saved right away. */
export function change(changes) {
  unsaved.push({ name: state.run.name, changes });
  apply(state.run, changes);
  state.redraw();
  saving = saving.then(() => attempt(saveUnsaved));
}

export const saved = () => saving;

export function saveBeforeLeaving() {
  if (unsaved.length) ask("PATCH", `runs/${unsaved[0].name}`, merged(unsaved)).catch(() => {});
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
    [view.acting, state.alert] = [part, ""];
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
    state.view.uploads = { ...state.view.uploads, [role]: news };
    state.redraw();
  };
  try {
    await ask("GET", `runs/room?${name}&size=${file.size}`);
    if (!state.run) go(await ask("POST", "runs/"), "file");
    await saved();
    tell({ share: 0 });
    const progress = (event) => tell({ share: event.loaded / event.total });
    showIfCurrent(await put(place(`inputs/${role}?${name}`), file, progress));
    tell(null);
  } catch (error) {
    tell({ problem: error.message });
  }
}
