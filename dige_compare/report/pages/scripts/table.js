// The table of spots: filtering, sorting, choosing and saving.
const PAGE = 100;

function tableColumns() {
  const number = (heading, key) => ({
    heading,
    key,
    numeric: true,
    value: (spot) => cell(key, spot),
  });
  const annotations = data.annotations.map((x, index) => ({
    heading: x.name,
    key: x.name,
    value: (spot) => x.cells[spot],
    saveOnly: index > 1 || !x.isText,
  }));
  const level = `${digits(100 * (1 - data.alpha))}%`;
  const short = state.view.levels?.every((name) => name.length <= 12);
  const [control, treated] = short ? state.view.levels : ["control", "treated"];
  const numbers = [
    { ...number("", "log2_fc"), saveOnly: true },
    number("Adjusted p", "p_adjusted"),
    number("p", "p_value"),
    number(`${level} low`, "ci_low"),
    number(`${level} high`, "ci_high"),
    { ...number("", "ci_low_adjusted"), saveOnly: true },
    { ...number("", "ci_high_adjusted"), saveOnly: true },
    number(`n ${control}`, "n_control"),
    number(`n ${treated}`, "n_treatment"),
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
    ...(hasFolds()
      ? [{ heading: "Fold change", key: "fold_change", numeric: true, value: foldOf }]
      : []),
    ...numbers.filter((column) => column.key in state.view.columns),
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

function spotTable() {
  const [search, protein, calls, least] = ["search", "protein", "calls", "least-fold"].map(byId);
  const [head, body, more] = ["spot-head", "spot-rows", "more"].map(byId);
  const texts = allSpots.map((spot) =>
    [data.spots[spot], ...data.annotations.map((x) => x.cells[spot])].join("\n").toLowerCase(),
  );
  const collator = new Intl.Collator("en", { numeric: true });
  let columns, order;
  let wanted = calls.value; // it comes back after a term that has no up and down
  calls.addEventListener("change", () => (wanted = calls.value));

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
    const kinds = {
      all: () => true,
      called: (spot) => kindOf(spot) !== "none",
      picked: isPicked,
      onOff: isOnOff,
    };
    const call = kinds[calls.value] ?? ((spot) => kindOf(spot) === calls.value);
    const ofProtein = (spot) => !protein.value || spotsOf.get(protein.value).includes(spot);
    const large = (spot) => bound === null || Math.abs(log2ChangeOf(spot)) >= bound;
    const found = (spot) => words.every((word) => texts[spot].includes(word));
    const rows = order.filter(
      (spot) => call(spot) && ofProtein(spot) && large(spot) && found(spot),
    );
    choose("rows", rows);
  }

  function row(spot) {
    const made = element("tr", {
      tabIndex: 0,
      className: markOf(spot),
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
    made.cells[0].prepend(tickBox(spot));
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
    calls.value = wanted;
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
  for (const control of [search, protein, calls, least]) {
    control.addEventListener(control.matches("select") ? "change" : "input", () => {
      filter();
      if (state.rows.length && !state.rows.includes(state.spot)) choose("spot", state.rows[0]);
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
  more.addEventListener("click", extend);
  const comparison = { key: "comparison", value: () => state.view.name };
  byId("save").addEventListener("click", () =>
    saveCsv([...columns, comparison], state.rows, "filtered-spots.csv"),
  );
}
