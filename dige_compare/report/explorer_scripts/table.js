// The table of spots: filtering, sorting, choosing and saving.
const PAGE = 100;

function tableColumns() {
  const number = (heading, key) => ({
    heading,
    key,
    numeric: true,
    value: (spot) => cell(key, spot),
  });
  const text = (x, index) => ({
    heading: x.name,
    key: x.name,
    value: (spot) => x.cells[spot],
    saveOnly: index > 1 || !x.isText,
  });
  const level = `${digits(100 * (1 - data.alpha))}%`;
  const short = state.view.levels?.every((name) => name.length <= 12);
  const [control, treated] = short ? state.view.levels : ["control", "treated"];
  const numbers = [
    { ...number("", "log2_fc"), saveOnly: true },
    number(`${level} low`, "ci_low"),
    number(`${level} high`, "ci_high"),
    { ...number("", "ci_low_adjusted"), saveOnly: true },
    { ...number("", "ci_high_adjusted"), saveOnly: true },
    number("p", "p_value"),
    number("Adjusted p", "p_adjusted"),
    number(`n ${control}`, "n_control"),
    number(`n ${treated}`, "n_treatment"),
    number("Imputed", "n_imputed"),
    number("Share of draws called", "call_frequency"),
  ];
  return [
    { heading: "Spot", key: "spot", value: (spot) => data.spots[spot] },
    ...data.annotations.map(text),
    {
      heading: "Call",
      key: "call",
      value: callOf,
      shown: (spot) =>
        kindOf(spot) === "called" ? `called (${callOf(spot)})` : callOf(spot).replace("none", ""),
    },
    ...(hasFolds()
      ? [{ heading: "Fold change", key: "fold_change", numeric: true, value: foldOf }]
      : []),
    ...numbers.filter((column) => column.key in state.view.columns),
    ...(state.view.notes.some(Boolean) ? [{ heading: "Note", key: "note", value: noteOf }] : []),
  ];
}

// As in spots.csv, text that a spreadsheet would run gets a leading apostrophe.
function csvCell(value) {
  if (typeof value !== "string") return value === null ? "" : digits(value, 6).replace("∞", "inf");
  const safe = /^[=+\-@\t\r]/.test(value) && Number.isNaN(Number(value)) ? `'${value}` : value;
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function saveRows(columns) {
  const rows = state.rows.map((spot) => [
    ...columns.map((column) => column.value(spot)),
    state.view.name,
  ]);
  const lines = [[...columns.map((column) => column.key), "comparison"], ...rows].map((row) =>
    row.map(csvCell).join(","),
  );
  const href = URL.createObjectURL(new Blob([`\ufeff${lines.join("\n")}\n`], { type: "text/csv" }));
  element("a", { href, download: "filtered-spots.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

function spotTable() {
  const [search, calls, least] = ["search", "calls", "least-fold"].map(byId);
  const [head, body, more] = ["spot-head", "spot-rows", "more"].map(byId);
  const texts = allSpots.map((spot) =>
    [data.spots[spot], ...data.annotations.map((x) => x.cells[spot])].join("\n").toLowerCase(),
  );
  const collator = new Intl.Collator("en", { numeric: true });
  let columns, order;

  function sort(column, sign) {
    const values = allSpots.map(column.value);
    const empty = (value) => value === null || value === "";
    order = [...allSpots].sort((i, j) => {
      const [a, b] = [values[i], values[j]];
      if (empty(a) || empty(b)) return empty(a) - empty(b); // empty cells always come last
      return sign * (column.numeric ? a - b : collator.compare(a, b));
    });
  }

  function filter() {
    const words = search.value.toLowerCase().split(/\s+/);
    const bound = hasFolds() && least.value > 1 ? Math.log2(least.value) : null;
    const call =
      { all: () => true, called: (x) => x !== "none" }[calls.value] ?? ((x) => x === calls.value);
    const large = (spot) => bound === null || Math.abs(cell("log2_fc", spot)) >= bound;
    const found = (spot) => words.every((word) => texts[spot].includes(word));
    const rows = order.filter((spot) => call(kindOf(spot)) && large(spot) && found(spot));
    choose("rows", rows);
  }

  function row(spot) {
    const made = element("tr", {
      tabIndex: 0,
      className: kindOf(spot),
      spot,
      ariaSelected: spot === state.spot,
    });
    for (const column of columns.filter((x) => !x.saveOnly)) {
      const text = column.numeric
        ? digits(column.value(spot), column.key.startsWith("n_") ? 6 : 3)
        : (column.shown ?? column.value)(spot);
      made.append(
        element(
          "td",
          { className: column.numeric ? "number" : column.shown ? "call" : "", title: text },
          text,
        ),
      );
    }
    return made;
  }

  function extend() {
    body.querySelector(".pinned")?.remove();
    body.append(...state.rows.slice(body.rows.length, body.rows.length + PAGE).map(row));
    more.hidden = body.rows.length >= state.rows.length;
  }

  function heading(column) {
    const made = element(
      "th",
      { scope: "col", className: column.numeric ? "number" : "" },
      element("button", { type: "button" }, column.heading),
    );
    made.addEventListener("click", () => {
      const sign = made.ariaSort === "ascending" ? -1 : 1;
      for (const other of head.cells) other.ariaSort = null;
      made.ariaSort = sign > 0 ? "ascending" : "descending";
      sort(column, sign);
      filter();
    });
    return made;
  }

  on("view", () => {
    columns = tableColumns();
    head.replaceChildren(...columns.filter((column) => !column.saveOnly).map(heading));
    for (const control of [least, ...calls.querySelectorAll(".direction")])
      control.disabled = !hasFolds();
    if (calls.selectedOptions[0].disabled) calls.value = "called";
    sort({ numeric: true, value: (spot) => cell("p_value", spot) }, 1);
    filter();
  });
  on("rows", () => {
    body.replaceChildren();
    extend();
    byId("row-count").textContent =
      `${count(state.rows.length)} of ${count(allSpots.length)} spots`;
  });
  on("spot", () => {
    // A spot that was picked in a plot may lie beyond the rows drawn so far. It then goes on top.
    body.querySelector(".pinned")?.remove();
    for (const each of body.rows) each.ariaSelected = each.spot === state.spot;
    let chosen = body.querySelector("[aria-selected=true]");
    if (!chosen) {
      chosen = row(state.spot);
      chosen.classList.add("pinned");
      body.prepend(chosen);
    }
    const box = body.closest(".scroll");
    const top = chosen.offsetTop - head.offsetHeight;
    if (top < box.scrollTop || top > box.scrollTop + box.clientHeight - 80) box.scrollTop = top;
  });
  for (const control of [search, calls, least]) {
    control.addEventListener("input", () => {
      filter();
      if (state.rows.length && !state.rows.includes(state.spot)) choose("spot", state.rows[0]);
    });
  }
  body.addEventListener("click", (event) => pickSpot(event.target.closest("tr").spot));
  body.addEventListener("keydown", (event) => {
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
  more.addEventListener("click", extend);
  byId("save").addEventListener("click", () => saveRows(columns));
}
