// The pick list of the page: the ticked spots among those that the table lists.
const ticks = new Map(); // the reader's own, which overrule the calls
const isPicked = (spot) => ticks.get(spot) ?? (state.view.call[spot] !== 0 || isOnOff(spot));
const picked = () => state.rows.filter(isPicked);

function tickBox(spot) {
  const box = element("input", { type: "checkbox", checked: isPicked(spot), tabIndex: -1 });
  box.ariaLabel = `Pick spot ${data.spots[spot]}`;
  box.addEventListener("change", () => choose("picks", ticks.set(spot, box.checked)));
  return box;
}

// The columns of pick-list.csv, with the numbers of the comparison on show.
function pickColumns() {
  const { columns, facts, onOff, gels } = data.picks;
  const strongest = (of) => (spot) => (facts.image[spot] < 0 ? "" : of(facts.image[spot]));
  const reasons = (spot) => [state.view.call[spot] && "called", onOff[spot] && "on/off"];
  const own = {
    spot: (spot) => data.spots[spot],
    reason: (spot) => reasons(spot).filter(Boolean).join("; ") || "ticked",
    comparison: () => state.view.name,
    call: callOf,
    fold_change: foldOf,
    note: noteOf,
    called_in: (spot) =>
      data.views
        .filter((x) => x.call[spot] && !x.technical)
        .map((x) => x.name)
        .join("; "),
    present_in: (spot) => onOff[spot]?.[0] ?? "",
    absent_from: (spot) => onOff[spot]?.[1] ?? "",
    strongest_image: strongest((image) => data.images[image]),
    strongest_gel: strongest((image) => gels[image]),
    strongest_group: strongest((image) => groupOf(image).name),
  };
  return columns.map(([key, annotation]) => {
    const cells = annotation === null ? facts[key] : data.annotations[annotation].cells;
    return {
      key,
      value: cells ? (spot) => cells[spot] : (own[key] ?? ((spot) => cell(key, spot))),
    };
  });
}

function pickList() {
  const button = byId("save-picks");
  const counted = () => {
    button.textContent = `Save pick list (${count(picked().length)})`;
    button.disabled = !picked().length;
  };
  on("rows", counted);
  on("picks", counted);
  button.addEventListener("click", () => saveCsv(pickColumns(), picked(), "my-pick-list.csv"));
}
