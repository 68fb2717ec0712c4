// What the reader has chosen, and small helpers. Users' text only ever goes into textContent.
const state = {
  view: data.views[data.opening],
  spot: null,
  rows: [],
  label: "spot",
  // Whether the called and on/off spots are ticked, and the reader's own ticks, which overrule that.
  picks: { called: true, own: new Map() },
};
const listeners = { view: [], rows: [], spot: [], picks: [], label: [] };
const on = (change, listener) => listeners[change].push(listener);

function choose(change, value) {
  state[change] = value;
  for (const listener of listeners[change]) listener();
}

const byId = (id) => document.getElementById(id);
const allSpots = Array.from(data.spots.keys());
const cell = (name, spot) => state.view.columns[name]?.[spot] ?? null;
const hasFolds = () => state.view.effect === null;
// A called spot that one side lacks has a bound in place of a fold change: its log2, the same
// in words, and as a limit.
const boundOf = (spot) => state.view.bounds[spot] ?? null;
const log2ChangeOf = (spot) => cell("log2_fc", spot) ?? boundOf(spot)?.[0] ?? null;
const effectOf = (spot) => (hasFolds() ? log2ChangeOf(spot) : state.view.effect[spot]);
const foldOf = (spot) => (cell("log2_fc", spot) === null ? null : 2 ** cell("log2_fc", spot));
const noteOf = (spot) => state.view.notes[state.view.note[spot]];
const callOf = (spot) => ["down", "none", "up"][state.view.call[spot] + 1];
// A term of many levels has calls but no one direction.
const kindOf = (spot) => (hasFolds() || !state.view.call[spot] ? callOf(spot) : "called");
for (const view of data.views) view.onOff = new Set(view.onOff);
const isOnOff = (spot) => state.view.onOff.has(spot);
const markOf = (spot) => (isOnOff(spot) && !state.view.call[spot] ? "onOff" : kindOf(spot));
const mean = (values) => values.reduce((a, b) => a + b) / values.length;
const count = (number) => number.toLocaleString("en");

function digits(value, precision = 3) {
  if (value === null) return "";
  if (Math.abs(value) >= 1e300) return "∞";
  const plain = value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6);
  return plain ? String(Number(value.toPrecision(precision))) : value.toExponential(precision - 1);
}

function shorten(text, most) {
  const letters = Array.from(text.replace(/\s+/g, " "));
  return letters.length <= most ? letters.join("") : `${letters.slice(0, most - 1).join("")}…`;
}

// The change in words, such as "2.5-fold lower in treated than in control".
function changeOf(spot) {
  const [fold, levels] = [foldOf(spot), state.view.levels];
  if (boundOf(spot)) {
    const where = levels ? `in ${levels[1]} than in ${levels[0]}` : `for ${state.view.name}`;
    return `${boundOf(spot)[1].replace(/^./, (letter) => letter.toUpperCase())} ${where}`;
  }
  if (fold === null) return "";
  const covariate = state.view.name === state.view.profile.label;
  if (!levels)
    return `Fold change ${digits(fold)} ${covariate ? "per unit of" : "for"} ${state.view.name}`;
  const size = `${digits(Math.max(fold, 1 / fold))}-fold ${fold < 1 ? "lower" : "higher"}`;
  return `${size} in ${levels[1]} than in ${levels[0]}`;
}

function describe(spot) {
  const named = data.annotations.filter((x) => x.isText && x.cells[spot]).slice(0, 2);
  const p = cell("p_adjusted", spot);
  const lines = [...named.map((x) => x.cells[spot]), changeOf(spot)];
  return [data.spots[spot], ...lines, p === null ? "Not tested" : `Adjusted p ${digits(p)}`];
}
