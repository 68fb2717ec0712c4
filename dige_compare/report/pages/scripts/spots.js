// The table of spots: filtering, choosing and saving.
const PAGE = 100;
const spotIds = new Set(data.spots.map((id) => id.toLowerCase()));

function tableColumns() {
  const number = (heading, key) => ({ heading, key, numeric: true, value: (x) => cell(key, x) });
  const annotations = data.annotations.map((x, index) => ({
    heading: x.name,
    key: x.name,
    value: (spot) => x.cells[spot],
    saveOnly: index > 1 || !x.isText,
  }));
  const level = `${digits(100 * (1 - data.alpha))}%`;
  const short = state.view.levels?.every((name) => name.length <= 12);
  const [control, treated] = short ? state.view.levels : ["control", "treated"];
  const sizes = state.view.levels
    ? [number(`n ${control}`, "n_control"), number(`n ${treated}`, "n_treatment")]
    : [{ ...number("n", "n"), value: (x) => cell("n_control", x) + cell("n_treatment", x) }];
  const ofFolds = state.view.effectLabel.includes("ratio");
  const change = hasFolds()
    ? {
        heading: ofFolds ? "Ratio of fold changes" : "Fold change",
        key: "fold_change",
        value: foldOf,
        shown: (spot) => boundOf(spot)?.[2] ?? digits(foldOf(spot)),
        rank: log2ChangeOf,
      }
    : {
        heading: ofFolds ? "Largest ratio of fold changes" : "Largest fold change",
        key: ofFolds ? "largest_ratio_of_fold_changes" : "largest_fold_change",
        value: (spot) => (effectOf(spot) === null ? null : 2 ** effectOf(spot)),
      };
  const numbers = [
    { ...number("", "log2_fc"), saveOnly: true },
    number("Adjusted p", "p_adjusted"),
    number("p", "p_value"),
    number(`${level} low`, "ci_low"),
    number(`${level} high`, "ci_high"),
    { ...number("", "ci_low_adjusted"), saveOnly: true },
    { ...number("", "ci_high_adjusted"), saveOnly: true },
    ...sizes,
    number("Imputed", "n_imputed"),
    number("Share of draws called", "call_frequency"),
  ];
  return [
    { heading: "Spot", key: "spot", value: (spot) => data.spots[spot] },
    ...annotations.slice(0, 1), // more would push the p-values out of view
    {
      heading: "Call",
      key: "call",
      value: callOf,
      shown: (spot) => markOf(spot).replace("none", "").replace("onOff", "on/off"),
    },
    { ...change, numeric: true },
    ...numbers.filter((column) => column.key in state.view.columns || sizes.includes(column)),
    ...annotations.slice(1),
    ...(state.view.notes.some(Boolean) ? [{ heading: "Note", key: "note", value: noteOf }] : []),
  ];
}

// As in spots.csv, text that a spreadsheet would run gets a leading apostrophe.
function csvCell(value) {
  if (typeof value !== "string") return value === null ? "" : digits(value, 6).replace("∞", "inf");
  const safe = /^[=+\-@\t\r]/.test(value) && Number.isNaN(Number(value)) ? `'${value}` : value;
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function saveCsv(columns, spots, name) {
  const rows = spots.map((spot) => columns.map((column) => column.value(spot)));
  const lines = [columns.map((column) => column.key), ...rows].map((row) =>
    row.map(csvCell).join(","),
  );
  download(new Blob([`\ufeff${lines.join("\n")}\n`], { type: "text/csv" }), name);
}

function cellText({ key, numeric, value, shown }, spot) {
  if (shown) return shown(spot);
  return numeric ? digits(value(spot), /^n(_|$)/.test(key) ? 6 : 3) : value(spot);
}

// The ids in a text, if it is mostly a list of them. An id may itself hold spaces or semicolons.
function idsIn(text) {
  for (const between of [/[\s,;]+/, /[\s,]+/, /\s*[,;]\s*/]) {
    const words = [...new Set(text.trim().toLowerCase().split(between))].filter(Boolean);
    if (words.length > 1 && 2 * words.filter((x) => spotIds.has(x)).length > words.length) return words;
  }
}

function spotRow(spot, columns) {
  const cells = columns.map((column) => {
    const text = cellText(column, spot);
    const className = column.numeric ? "number" : column.shown ? "call" : "";
    return element("td", { className, title: text }, text);
  });
  cells[0].prepend(tickBox(spot));
  const ariaSelected = spot === state.spot;
  return element("tr", { tabIndex: 0, className: markOf(spot), spot, ariaSelected }, ...cells);
}

function spotHeading({ heading, numeric }) {
  const button = element("button", { type: "button" }, heading);
  return element("th", { scope: "col", className: numeric ? "number" : "" }, button);
}

let spotList; // the Table

function spotTable() {
  const [search, protein, calls, least] = ["search", "protein", "calls", "least-fold"].map(byId);
  const [head, body] = ["spot-head", "spot-rows"].map(byId);
  let wanted = calls.value; // it comes back after a term that has no up and down
  calls.addEventListener("change", () => (wanted = calls.value));

  const kinds = {
    all: () => true,
    called: (spot) => kindOf(spot) !== "none",
    picked: isPicked,
    onOff: isOnOff,
  };
  const keep = (spot) =>
    (kinds[calls.value]?.(spot) ?? kindOf(spot) === calls.value) &&
    (!protein.value || spotsOf.get(protein.value).includes(spot)) &&
    (!hasFolds() || least.value <= 1 || Math.abs(log2ChangeOf(spot)) >= Math.log2(least.value));
  const table = (spotList = new Table(body.parentElement, {
    items: allSpots,
    row: (spot) => spotRow(spot, table.columns),
    text: (spot) => [data.spots[spot], ...data.annotations.map((x) => x.cells[spot])].join("\n"),
    keep,
    matches(text) {
      const ids = idsIn(text);
      if (!ids) return Table.prototype.matches.call(this, text);
      return (spot) => ids.includes(data.spots[spot].toLowerCase());
    },
    search,
    more: byId("more"),
    first: PAGE,
    step: PAGE,
    filtered: (listed) => choose("rows", listed),
  }));

  on("view", () => {
    table.columns = tableColumns().filter((column) => !column.saveOnly);
    head.replaceChildren(...table.columns.map(spotHeading));
    for (const control of [least, ...calls.querySelectorAll(".direction")])
      control.disabled = !hasFolds();
    calls.value = wanted;
    if (calls.selectedOptions[0].disabled) calls.value = "called";
    table.sort((spot) => cell("p_value", spot), 1);
  });
  on("rows", () => {
    const unknown = idsIn(search.value)?.filter((id) => !spotIds.has(id)) ?? [];
    byId("row-count").textContent =
      `${count(state.rows.length)} of ${count(allSpots.length)} spots` +
      (unknown.length ? `. Not found: ${shorten(unknown.join(", "), 60)}` : "");
  });
  on("spot", () => {
    // A spot that was picked in a plot may lie beyond the rows drawn so far. It then goes on top.
    body.querySelector(".pinned")?.remove();
    for (const each of body.rows) each.ariaSelected = each.spot === state.spot;
    let chosen = body.querySelector("[aria-selected=true]");
    if (!chosen) {
      chosen = table.row(state.spot);
      chosen.classList.add("pinned");
      body.prepend(chosen);
    }
    const box = body.closest(".scroll");
    const top = chosen.offsetTop - head.offsetHeight;
    if (top < box.scrollTop || top > box.scrollTop + box.clientHeight - 80) box.scrollTop = top;
  });
  for (const control of [search, protein, calls, least]) {
    control.addEventListener(control.matches("select") ? "change" : "input", () => {
      if (control !== search) table.filter(); // the table itself follows its search field
      const typed = control === search && search.value.trim().toLowerCase();
      const named = state.rows.find((spot) => data.spots[spot].toLowerCase() === typed);
      if (named !== undefined) choose("spot", named);
      else if (state.rows.length && !state.rows.includes(state.spot)) choose("spot", state.rows[0]);
    });
  }
  body.addEventListener(
    "click",
    ({ target }) => target.matches("input") || pickSpot(target.closest("tr").spot),
  );
  body.addEventListener("keydown", (event) => {
    if (event.key === " " && event.target.matches("tr")) {
      event.preventDefault();
      event.target.querySelector("input").click();
    }
    const next = {
      ArrowDown: event.target.nextElementSibling,
      ArrowUp: event.target.previousElementSibling,
      Enter: event.target,
    }[event.key];
    if (!next) return;
    event.preventDefault();
    next.focus();
    choose("spot", next.spot);
  });
  const comparison = { key: "comparison", value: () => state.view.name };
  byId("save").addEventListener("click", () =>
    saveCsv([...tableColumns(), comparison], state.rows, "filtered-spots.csv"),
  );
}

// The pick list of the page: the ticked spots, whether or not the table lists them.
const isPicked = (spot) =>
  state.picks.own.get(spot) ?? (state.picks.called && (state.view.call[spot] !== 0 || isOnOff(spot)));
const picked = () => spotList.order.filter(isPicked);

function tick(spots, wanted) {
  for (const spot of spots) state.picks.own.set(spot, wanted);
  choose("picks", state.picks);
}

function tickBox(spot) {
  const box = element("input", { type: "checkbox", checked: isPicked(spot), tabIndex: -1 });
  box.ariaLabel = `Pick spot ${data.spots[spot]}`;
  box.addEventListener("change", () => tick([spot], box.checked));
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
  on("picks", () => {
    counted();
    for (const row of byId("spot-rows").rows) row.querySelector("input").checked = isPicked(row.spot);
  });
  const actions = {
    "tick-rows": () => tick(state.rows, true),
    "untick-all": () => choose("picks", { called: false, own: new Map() }),
    "tick-called": () => choose("picks", { called: true, own: new Map() }),
  };
  for (const [id, action] of Object.entries(actions))
    byId(id).addEventListener("click", () => {
      action();
      if (byId("calls").value === "picked") spotList.filter();
    });
  button.addEventListener("click", () => saveCsv(pickColumns(), picked(), "my-pick-list.csv"));
}
