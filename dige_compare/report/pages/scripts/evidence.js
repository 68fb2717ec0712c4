// The figures of the evidence, for the comparison on show. The still ones show only the first.
const log2Of = (name, spot) =>
  Math.log2(Math.min(Math.max(cell(name, spot) ?? NaN, 1e-300), 1e300));
const evidenceOf = (spot) => -Math.log10(Math.max(cell("p_value", spot) ?? NaN, 1e-300));
const spotsWith = (name) => allSpots.filter((spot) => cell(name, spot) !== null);
const dotsAt = (spots, x, y) =>
  spots.map((spot) => ({ x: x(spot), y: y(spot), colour: COLOURS[markOf(spot)] }));

// Returns what draws a sketch in the plot: its `dots`, `lines` and `bars`, and `rules` at some x or y.
function sketcher(plot) {
  const columns = (rows, names) =>
    Object.fromEntries(names.map((x) => [x, rows.map((row) => row[x])]));
  const layers = {
    dots: ["x", "y", "colour"],
    lines: ["xs", "ys", "width"],
    bars: ["left", "right", "top"],
  };
  const [dots, lines, bars] = Object.values(layers).map((names) => source(columns([], names)));
  const sides = { left: field("left"), right: field("right"), top: field("top"), bottom: 0 };
  plot.figure.quad({ ...sides, source: bars, color: COLOURS.down });
  plot.figure.multi_line(field("xs"), field("ys"), {
    source: lines,
    line_width: field("width"),
    line_color: "#5b7f95",
  });
  plot.figure.scatter(field("x"), field("y"), {
    source: dots,
    size: 6,
    fill_color: field("colour"),
    line_color: null,
  });
  plot.layers = { dots, lines, bars };
  return (sketch) => {
    const own = { dots: [], lines: [], bars: [], rules: {}, ...sketch };
    const [{ x: atX, y: atY }, finite] = [
      own.rules,
      (ends) => ends.filter((end) => Math.abs(end) < 30),
    ];
    const xs = [
      atX,
      ...own.dots.map((d) => d.x),
      ...own.lines.flatMap((l) => finite(l.xs)),
      ...own.bars.flatMap((b) => [b.left, b.right]),
    ];
    const x = span(xs);
    const y = own.rows
      ? [own.rows.length - 0.5, -0.5]
      : span([atY, ...own.dots.map((d) => d.y), ...own.bars.flatMap((b) => [0, b.top])]);
    if (atX !== undefined) own.lines.push({ xs: [atX, atX], ys: y, width: 1 });
    if (atY !== undefined) own.lines.push({ xs: x, ys: [atY, atY], width: 1 });
    for (const name in layers) plot.layers[name].data = columns(own[name], layers[name]);
    plot.points = dots.data;
    setTicks(plot.yAxis, own.rows ?? []);
    if (!own.rows) plot.yAxis.ticker = new Bokeh.BasicTicker();
    plot.label(...own.labels);
    setRange(plot.figure.x_range, x);
    setRange(plot.figure.y_range, y);
  };
}

// Some spots' changes, one above another, with their plain and their adjusted intervals.
function forest(spots, nameOf) {
  const interval = (suffix, width) => (spot, row) => ({
    xs: ["low", "high"].map((end) => log2Of(`ci_${end}${suffix}`, spot)),
    ys: [row, row],
    width,
  });
  const bars =
    "ci_low" in state.view.columns ? ", with its interval (thick) and any adjusted one (thin)" : "";
  return {
    dots: dotsAt(
      spots,
      (spot) => effects()[spot] ?? NaN,
      (spot) => spots.indexOf(spot),
    ),
    lines: [...spots.map(interval("_adjusted", 1)), ...spots.map(interval("", 3))],
    rules: { x: 0 },
    rows: spots.map(nameOf),
    labels: [state.view.effectLabel + bars, null],
  };
}

function histogram(values, step, most) {
  const counts = new Map();
  for (const value of values) {
    const bin = Math.floor(Math.min(value, most - step / 2) / step);
    counts.set(bin, (counts.get(bin) ?? 0) + 1);
  }
  return [...counts].map(([bin, top]) => ({ left: bin * step, right: (bin + 1) * step, top }));
}

// Each has its title, the column that it needs, and its sketch.
const EVIDENCE = {
  intervals: [
    "The 15 best spots",
    "log2_fc",
    () => {
      const best = spotsWith("log2_fc").sort((a, b) => cell("p_value", a) - cell("p_value", b));
      return forest(best.slice(0, 15), (spot) => labelOf(spot) || shorten(data.spots[spot], 24));
    },
  ],
  "p-values": [
    "P-values",
    "p_value",
    () => {
      const p = spotsWith("p_value").map((spot) => cell("p_value", spot));
      return {
        bars: histogram(p, 0.05, 1),
        rules: { y: p.length / 20 },
        labels: ["p-value", "Spots"],
      };
    },
  ],
  "raw-adjusted": [
    "Raw against adjusted p-values",
    "p_value",
    () => ({
      dots: dotsAt(
        spotsWith("p_value"),
        (spot) => cell("p_value", spot),
        (spot) => cell("p_adjusted", spot),
      ),
      rules: { y: data.alpha },
      labels: ["Raw p-value", "Adjusted p-value"],
    }),
  ],
  "interval-length": [
    "Length of the intervals",
    "ci_low",
    () => ({
      dots: dotsAt(
        spotsWith("ci_low").filter((spot) => foldOf(spot) !== null),
        (spot) =>
          cell("n_control", spot) + cell("n_treatment", spot) + (((spot * 0.618) % 1) - 0.5) / 2,
        (spot) => log2Of("ci_high", spot) - log2Of("ci_low", spot),
      ),
      labels: ["Samples that have the spot", "Length of the interval, log2 units"],
    }),
  ],
  limits: [
    "The limit nearer to no change",
    "ci_low",
    () => ({
      dots: dotsAt(spotsWith("log2_fc"), evidenceOf, (spot) =>
        log2Of(cell("log2_fc", spot) > 0 ? "ci_low" : "ci_high", spot),
      ),
      rules: { x: -Math.log10(data.alpha), y: 0 },
      labels: ["-log10 p-value", "log2 of the limit nearer to 1"],
    }),
  ],
  "signed-fold-changes": [
    "Fold changes of the called spots",
    "log2_fc",
    () => {
      const changes = spotsWith("log2_fc")
        .filter((spot) => state.view.call[spot])
        .map((spot) => cell("log2_fc", spot));
      const signed = changes.map(
        (change) => Math.sign(change) * Math.min(10, 2 ** Math.abs(change)),
      );
      return {
        bars: histogram(signed, 0.25, 10),
        labels: ["Signed fold change (-2 is halved; cut at 10)", "Called spots"],
      };
    },
  ],
};

function evidencePlot() {
  if (data.views.length < 2) return;
  const [select, plot] = [byId("evidence-kind"), new Plot("evidence-plot")];
  const draw = sketcher(plot);
  select.append(...Object.entries(EVIDENCE).map(([name, [title]]) => new Option(title, name)));
  offerSaving(plot, {
    name: () => select.value,
    key: () => (plot.points.x.length ? callKey() : []),
  });
  function show() {
    for (const option of select.options)
      option.disabled = !(EVIDENCE[option.value][1] in state.view.columns);
    if (select.selectedOptions[0].disabled) select.value = "p-values";
    byId("evidence-view").textContent = state.view.name;
    draw(EVIDENCE[select.value][2]());
  }
  select.addEventListener("change", show);
  on("view", show);
  on("label", show);
}
