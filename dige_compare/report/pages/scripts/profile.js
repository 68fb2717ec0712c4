// The chosen spot: its value on every image, and the interval of its fold change.
const imputed = new Set(data.imputed);
const allImages = Array.from(data.images.keys());
const valueOf = (spot, image) => data.values[spot * allImages.length + image];
const isImputed = (spot, image) => imputed.has(spot * allImages.length + image);
const proteinOf = (spot) => data.annotations.find((x) => x.isText && x.cells[spot])?.cells[spot] ?? "";
const groupOf = (image) => data.groups[data.group[image]];

function partition(items, key) {
  const parts = new Map();
  for (const item of items) parts.set(key(item), [...(parts.get(key(item)) ?? []), item]);
  return [...parts.values()];
}

function valueText(spot, image) {
  const value = valueOf(spot, image);
  return value === null
    ? "missing"
    : digits(value, 5) + (isImputed(spot, image) ? " (imputed)" : "");
}

function labelCells(plot, { ticks, x, label }) {
  plot.label(shorten(label, 40), data.valueLabel);
  setRange(plot.figure.x_range, ticks.length ? [-0.55, ticks.length - 0.45] : span(x));
  const letters = (plot.holder.clientWidth - 70) / Math.max(ticks.length, 1) / 7;
  const fits = ticks.flat().every((word) => word.length <= letters);
  const texts = ticks.map((words) =>
    fits ? words.join("\n") : words.map((w) => shorten(w, 12)).join(" "),
  );
  setTicks(plot.xAxis, texts);
  if (!ticks.length) plot.xAxis.ticker = new Bokeh.BasicTicker();
  plot.xAxis.major_label_orientation = fits ? "horizontal" : Math.PI / (ticks.length > 12 ? 2 : 4);
}

function valuePlot() {
  const tell = (image) => [data.images[image], groupOf(image).name, valueText(state.spot, image)];
  const plot = new Plot("values", { tell });
  plot.figure.xgrid.grid_line_color = null;
  const lines = plot.layer("lines", "multi_line", ["xs", "ys"], { line_color: "#b5b5b5" });
  const bars = plot.layer("bars", "multi_line", ["xs", "ys"], { line_color: INK, line_width: 2 });
  const style = { size: 8, fill_alpha: 0.8, line_width: 1.5 };
  const dots = plot.layer("dots", "scatter", ["x", "y", "fill_color", "line_color"], style);
  const title = () => [shorten(data.spots[state.spot], 20), proteinOf(state.spot)].filter(Boolean);
  offerSaving(plot, {
    name: () => `spot ${data.spots[state.spot]}`,
    title: () => title().join(": "),
    key: groupKey,
  });

  on("view", () => labelCells(plot, state.view.profile));
  on("spot", () => {
    const { x, cell: cellOf } = state.view.profile;
    const y = known(allImages.map((image) => valueOf(state.spot, image)));
    const seen = allImages.filter((image) => !Number.isNaN(y[image]));
    // Technical replicates are averaged first, as in the test.
    const samples = partition(seen, (image) => data.sample[image])
      .map((own) => ({ image: own[0], x: x[own[0]], y: mean(own.map((image) => y[image])) }))
      .sort((a, b) => a.x - b.x);
    const courses = partition(samples, (s) => data.subject[s.image]).filter(
      (own) => own.length > 1,
    );
    const cells = cellOf ? partition(samples, (s) => cellOf[s.image]) : [];
    const line = allImages.map((image) => groupOf(image).colour);
    const fill = line.map((colour, image) => (isImputed(state.spot, image) ? "white" : colour));
    plot.points = { x, y };
    dots.data = { x, y, fill_color: fill, line_color: line };
    lines.data = {
      xs: courses.map((own) => own.map((s) => s.x)),
      ys: courses.map((own) => own.map((s) => s.y)),
    };
    bars.data = {
      xs: cells.map(([{ image }]) => [cellOf[image] - 0.33, cellOf[image] + 0.33]),
      ys: cells.map((own) => Array(2).fill(mean(own.map((s) => s.y)))),
    };
    setRange(plot.figure.y_range, span(y, 0.08));
    const gaps = allImages.length - seen.length;
    byId("values-key").textContent = [
      cells.length ? "Bars are means." : "",
      courses.length ? `Lines join the samples of one ${data.subjectName}.` : "",
      fill.includes("white") ? "Open points are imputed." : "",
      gaps ? `Missing on ${gaps} of ${allImages.length} images.` : "",
    ].join(" ");
  });
}

// Spots' changes, one below another, with their plain and their adjusted intervals. It returns
// what draws some spots, each in its colour, which in turn gives the values to keep in view.
function intervals(plot) {
  plot.figure.add_layout(new Bokeh.Span({ location: 0, dimension: "height", line_color: INK }));
  const bars = plot.layer("bars", "multi_line", ["xs", "ys", "line_width"], { color: "#5b7f95" });
  const dots = plot.layer("dots", "scatter", ["x", "y", "color"], { size: 8 });
  const limits = (suffix) => (spot) =>
    ["low", "high"].map((end) => Math.log2(Math.max(cell(`ci_${end}${suffix}`, spot) ?? NaN, 1e-300)));
  return (spots, colourOf) => {
    const [x, y] = [spots.map((spot) => effectOf(spot) ?? NaN), Array.from(spots.keys())];
    const xs = [...spots.map(limits("_adjusted")), ...spots.map(limits(""))];
    const ys = [...y, ...y].map((row) => [row, row]);
    bars.data = { xs, ys, line_width: xs.map((_, bar) => (bar < spots.length ? 1.5 : 4)) };
    plot.points = { x, y };
    dots.data = { x, y, color: spots.map(colourOf) };
    setRange(plot.figure.y_range, [spots.length - 0.5, -0.5]);
    return [...x, ...xs.flat().filter((end) => Math.abs(end) < 30)]; // a bound has an open end
  };
}

function intervalPlot() {
  const borders = { min_border_top: 0, min_border_left: 20, min_border_right: 20 };
  const plot = new Plot("interval", borders);
  const draw = intervals(plot);
  plot.yAxis.visible = false;
  plot.figure.grid.grid_line_color = null;

  on("spot", () => {
    plot.holder.style.visibility = cell("ci_low", state.spot) === null ? "hidden" : "";
    const [low, high] = span([-1, 1, ...draw([state.spot], () => INK)]);
    const step = Math.ceil((high - low) / 5);
    const at = Array.from({ length: 11 }, (_, index) => (index - 5) * step);
    const folds = at.map((tick) => (tick < 0 ? "1/" : "") + digits(2 ** Math.abs(tick), 4));
    setTicks(plot.xAxis, folds, at);
    setRange(plot.figure.x_range, [low, high]);
  });
}

function spotText() {
  const pair = (name, value) => [element("dt", {}, name), element("dd", {}, value)];
  on("spot", () => {
    const spot = state.spot;
    const range = (suffix) =>
      ["low", "high"].map((end) => digits(cell(`ci_${end}${suffix}`, spot))).join(" to ");
    const p = cell("p_adjusted", spot);
    const facts = data.annotations.filter((x) => x.cells[spot]);
    const verdict =
      p === null
        ? isOnOff(spot)
          ? `On/off: seen in ${data.picks.onOff[spot].join(", and never in ")}.`
          : "Not tested."
        : `${state.view.call[spot] ? "Called" : "Not called"}: adjusted p ${digits(p)}.`;
    byId("spot-name").textContent = data.spots[spot];
    byId("spot-protein").textContent = proteinOf(spot);
    byId("spot-change").textContent = [changeOf(spot) && `${changeOf(spot)}.`, verdict]
      .join(" ")
      .trim();
    byId("spot-interval").textContent = [
      foldOf(spot) === null ? "" : `Fold change ${digits(foldOf(spot))}.`,
      cell("ci_low", spot) === null
        ? ""
        : `${digits(100 * (1 - data.alpha))}% interval ${range("")} (thick bar).`,
      cell("ci_low_adjusted", spot) === null
        ? ""
        : `Adjusted for many spots, ${range("_adjusted")} (thin).`,
      noteOf(spot) && `Note: ${noteOf(spot)}.`,
    ].join(" ");
    byId("spot-facts").replaceChildren(...facts.flatMap((x) => pair(x.name, x.cells[spot])));
    byId("spot-values").replaceChildren(
      ...allImages.flatMap((i) =>
        pair(`${data.images[i]} (${groupOf(i).name})`, valueText(spot, i)),
      ),
    );
  });
}

// The spots of one protein together, since one form may rise as another falls.
const spotsOf = new Map(data.proteins);
const proteinsOf = (spot) => data.proteins.filter(([, spots]) => spots.includes(spot));

function chooseProtein(name) {
  byId("protein").value = name;
  byId("protein").dispatchEvent(new Event("change"));
}

function proteinSentence(name, spots) {
  const words = { up: "up", down: "down", called: "called", onOff: "on/off", none: "not called" };
  const tallies = Object.entries(words)
    .map(([kind, word]) => [spots.filter((spot) => markOf(spot) === kind).length, word])
    .filter(([number]) => number);
  const both = ["up", "down"].every((kind) => spots.some((spot) => kindOf(spot) === kind));
  return (
    `${name} is in ${spots.length} spot${spots.length > 1 ? "s" : ""}: ` +
    `${tallies.map((tally) => tally.join(" ")).join(", ")}.` +
    (both ? " Its spots change both ways, so no one of them tells how its total changed." : "")
  );
}

function proteinPlot() {
  const select = byId("protein");
  select.closest("label").hidden = !spotsOf.size;
  if (!spotsOf.size) return;
  const option = ([name, spots]) => new Option(`${shorten(name, 50)} (${spots.length})`, name);
  select.append(...data.proteins.map(option));
  const members = () => spotsOf.get(select.value) ?? [];
  const plot = new Plot("protein-spots", {
    tell: (row) => describe(members()[row]),
    pick: (row) => pickSpot(members()[row]),
  });
  const draw = intervals(plot);
  offerSaving(plot, { title: () => `${select.value}: ${state.view.name}`, key: () => callKey(members()) });

  function show() {
    plot.holder.closest("figure").hidden = !members().length;
    if (!members().length) return;
    const place = (spot) =>
      data.picks.places.map((index) => data.annotations[index]).filter((x) => x.cells[spot]);
    const name = (spot) => [
      data.spots[spot],
      ...place(spot).map((x) => `${x.name} ${x.cells[spot]}`),
    ];
    plot.holder.style.height = `${22 * members().length + 70}px`;
    setRange(plot.figure.x_range, span([0, ...draw(members(), (spot) => COLOURS[markOf(spot)])]));
    setTicks(plot.yAxis, members().map((spot) => shorten(name(spot).join(", "), 50)));
    const bars = ", with its interval (thick) and any adjusted one (thin)";
    plot.label(state.view.effectLabel + ("ci_low" in state.view.columns ? bars : ""));
    byId("protein-sentence").textContent = proteinSentence(select.value, members());
  }
  select.addEventListener("change", show);
  on("view", show);
  on("spot", () => {
    const several = proteinsOf(state.spot).filter(([, spots]) => spots.length > 1);
    const button = ([name, spots]) =>
      element(
        "button",
        { type: "button", onclick: () => chooseProtein(name) },
        `All ${spots.length} spots of ${shorten(name, 30)}`,
      );
    byId("spot-proteins").replaceChildren(...several.slice(0, 4).map(button));
  });
}
