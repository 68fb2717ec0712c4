// The reader's choices are kept in the page's address, so that Back, a reload or a link restores
// them. The browser restores no control by itself.
const CONTROLS = ["view", "search", "protein", "calls", "least-fold", "label", "pca-colour"]
  .map(byId)
  .filter(Boolean);

function writeAddress() {
  const own = (wanted) => [...state.picks.own].filter((x) => x[1] === wanted).map((x) => x[0]);
  const sorted = byId("spot-head").querySelector("[aria-sort]");
  const choices = {
    of: data.checksum,
    ...Object.fromEntries(CONTROLS.map((control) => [control.id, control.value])),
    spot: state.spot,
    sort: sorted ? (sorted.cellIndex + 1) * (sorted.ariaSort === "ascending" ? 1 : -1) : "",
    unticked: state.picks.called ? own(false).join(".") : "all",
    ticked: own(true).join("."),
  };
  const set = Object.entries(choices).filter(([, value]) => value !== "");
  history.replaceState(null, "", `#${new URLSearchParams(set)}`);
}

// An address holds positions, so one that was made for other spots or comparisons is ignored.
function readAddress(choices) {
  if (choices.get("of") !== String(data.checksum)) return;
  const spots = (name) => (choices.get(name)?.match(/\d+/g) ?? []).map(Number).filter((x) => x in allSpots);
  const own = [...spots("unticked").map((x) => [x, false]), ...spots("ticked").map((x) => [x, true])];
  choose("picks", { called: choices.get("unticked") !== "all", own: new Map(own) });
  for (const control of CONTROLS) {
    const [value, isList] = [choices.get(control.id) ?? "", control.matches("select")];
    if (value === control.value) continue;
    if (isList && ![...control.options].some((x) => x.value === value && !x.disabled)) continue;
    control.value = value;
    control.dispatchEvent(new Event(isList ? "change" : "input"));
  }
  const sort = Number(choices.get("sort"));
  if (Math.abs(sort) - 1 in spotList.columns) spotList.sortBy(Math.abs(sort) - 1, Math.sign(sort));
  else spotList.filter();
  choose("spot", spots("spot")[0] ?? state.spot);
}

function keepInAddress() {
  const read = () => readAddress(new URLSearchParams(location.hash.slice(1)));
  read();
  addEventListener("hashchange", read);
  // Browsers limit how often an address may change, and a key that is held down would exceed that.
  let waiting;
  const soon = () => {
    clearTimeout(waiting);
    waiting = setTimeout(writeAddress, 150);
  };
  for (const change of ["rows", "spot", "picks", "label"]) on(change, soon);
  byId("pca-colour")?.addEventListener("change", soon);
  addEventListener("click", (event) => {
    const link = event.target.closest?.("a[href]");
    if (!link?.isConnected) return;
    if (waiting) writeAddress();
    if (!link.getAttribute("href").startsWith("#")) return;
    event.preventDefault(); // a jump within the page must leave the address as it is
    const target = Object.assign(byId(link.hash.slice(1)), { tabIndex: -1 });
    target.focus({ preventScroll: true, focusVisible: false });
    target.scrollIntoView();
  });
}
