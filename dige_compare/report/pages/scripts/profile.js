// The chosen spot: its value on every image, and the interval of its fold change.
const imputed = new Set(data.imputed);
const allImages = Array.from(data.images.keys());
const valueOf = (spot, image) => data.values[spot * allImages.length + image];
const isImputed = (spot, image) => imputed.has(spot * allImages.length + image);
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
  const [lines, bars, dots] = [
    source({ xs: [], ys: [] }),
    source({ xs: [], ys: [] }),
    source({ x: [], y: [], fill: [], line: [] }),
  ];
  plot.figure.xgrid.grid_line_color = null;
  plot.figure.multi_line(field("xs"), field("ys"), { source: lines, line_color: "#b5b5b5" });
  plot.figure.multi_line(field("xs"), field("ys"), {
    source: bars,
    line_color: INK,
    line_width: 2,
  });
  const style = { size: 8, fill_color: field("fill"), line_color: field("line"), line_width: 1.5 };
  plot.figure.scatter(field("x"), field("y"), { source: dots, fill_alpha: 0.8, ...style });
  plot.layers = { lines, bars, dots };
  offerSaving(plot, { name: () => "spot", title: () => data.spots[state.spot], key: groupKey });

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
    dots.data = { x, y, fill, line };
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

function intervalPlot() {
  const plot = new Plot("interval", {
    min_border_top: 0,
    min_border_left: 20,
    min_border_right: 20,
  });
  const [bars, dot] = [source({ xs: [], ys: [], width: [] }), source({ x: [], y: [] })];
  plot.yAxis.visible = false;
  plot.figure.grid.grid_line_color = null;
  plot.figure.line([0, 0], [0, 1], { line_color: INK });
  plot.figure.multi_line(field("xs"), field("ys"), {
    source: bars,
    line_width: field("width"),
    line_color: "#5b7f95",
  });
  plot.figure.scatter(field("x"), field("y"), { source: dot, size: 9, color: INK });

  on("spot", () => {
    const limits = (suffix) =>
      ["low", "high"].map((end) =>
        Math.log2(Math.max(cell(`ci_${end}${suffix}`, state.spot) ?? NaN, 1e-300)),
      );
    const [xs, x] = [[limits("_adjusted"), limits("")], cell("log2_fc", state.spot) ?? NaN];
    plot.holder.style.visibility = Number.isNaN(xs[1][0]) ? "hidden" : "";
    bars.data = {
      xs,
      ys: [
        [0.5, 0.5],
        [0.5, 0.5],
      ],
      width: [1.5, 5],
    };
    dot.data = { x: [x], y: [0.5] };
    const [low, high] = span([-1, 1, x, ...xs.flat().filter((end) => Math.abs(end) < 30)]);
    const step = Math.ceil((high - low) / 5);
    const at = Array.from({ length: 11 }, (_, index) => (index - 5) * step);
    setTicks(
      plot.xAxis,
      at.map((tick) => (tick < 0 ? "1/" : "") + digits(2 ** Math.abs(tick), 4)),
      at,
    );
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
    byId("spot-protein").textContent = facts.find((x) => x.isText)?.cells[spot] ?? "";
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
