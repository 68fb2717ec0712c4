// The plots with a point for each spot: the volcano, the ratio-intensity plot and the gel's map.
const MARKERS = {
  none: "circle",
  called: "square",
  up: "triangle",
  down: "inverted_triangle",
  onOff: "diamond",
  upBound: "triangle",
  downBound: "inverted_triangle",
};
const shapeOf = (spot) => markOf(spot) + (boundOf(spot) ? "Bound" : "");
const colourOfShape = (kind) => COLOURS[kind.replace("Bound", "")];

function callKey(spots = allSpots) {
  const kinds = [
    ["▲", "up", "up"],
    ["▼", "down", "down"],
    ["▷", "upBound", "up, by a bound"],
    ["◁", "downBound", "down, by a bound"],
    ["■", "called", "called"],
    ["◆", "onOff", "on/off"],
    ["●", "none", "not called"],
  ];
  const used = new Set(spots.map(shapeOf));
  return kinds
    .filter(([, kind]) => used.has(kind))
    .map(([sign, kind, name]) => [sign, colourOfShape(kind), name]);
}

function pickSpot(spot) {
  choose("spot", spot);
  const still = matchMedia("(prefers-reduced-motion)").matches;
  byId("profile").scrollIntoView({ block: "nearest", behavior: still ? "instant" : "smooth" });
}

// `place()` gives each spot's x and y in the comparison in view, and the axes' labels. The best
// of the picked spots are `named`. On a `scan`, only the picked ones are marked, and left open.
function spotPlot(id, place, { named = 0, scan, ...options } = {}) {
  const plot = new Plot(id, { tell: describe, pick: pickSpot, zoom: true, ...options });
  if (scan) {
    const [w, h] = data.places.size;
    plot.figure.image_url({ url: { value: scan }, x: 0, y: 0, w, h, anchor: "top_left" });
  }
  const small = allSpots.length > 2500;
  const layers = {};
  const layer = (name, style) => {
    layers[name] = source({ x: [], y: [] });
    plot.figure.scatter(field("x"), field("y"), {
      source: layers[name],
      line_color: null,
      ...style,
    });
  };
  layer("hidden", { size: 3, fill_color: "#e4e4e4" });
  for (const [kind, marker] of Object.entries(MARKERS)) {
    const size = (kind === "none" ? 5 : 8) * (small ? 0.6 : 1);
    const open = {
      size: 13,
      fill_color: null,
      line_color: kind === "none" ? INK : colourOfShape(kind),
      line_width: 1.5,
    };
    const filled = { size, fill_color: COLOURS[kind], fill_alpha: kind === "none" ? 0.55 : 0.8 };
    const arrow = kind.endsWith("Bound") && {
      ...open,
      angle: -Math.PI / 2,
      size: scan ? 13 : size + 1,
    };
    layer(kind, { marker, ...(arrow || (scan ? open : filled)) });
  }
  // On the overlay, so that choosing a spot redraws nothing else.
  layer("chosen", { size: 16, fill_color: null, line_color: INK, line_width: 2, level: "overlay" });
  const fill = (name, spots) => {
    const { x, y } = plot.points;
    layers[name].data = { x: spots.map((spot) => x[spot]), y: spots.map((spot) => y[spot]) };
  };
  const ring = () => fill("chosen", state.spot === null ? [] : [state.spot]);

  on("view", () => {
    const { x, y, labels, xRange = span(x), yRange = span(y) } = place();
    plot.points = { x: known(x), y: known(y) };
    plot.label(...labels);
    setRange(plot.figure.x_range, xRange);
    setRange(plot.figure.y_range, yRange);
    ring();
  });
  const byEvidence = (a, b) => (cell("p_value", a) ?? 0) - (cell("p_value", b) ?? 0);
  const rename = named
    ? namePoints(plot, () => picked().sort(byEvidence), labelOf, named)
    : () => {};
  const key = () => callKey(scan ? picked() : allSpots);
  function mark() {
    const listed = new Set(scan ? picked() : state.rows);
    fill("hidden", scan ? [] : allSpots.filter((spot) => !listed.has(spot)));
    for (const kind in MARKERS)
      fill(
        kind,
        [...listed].filter((spot) => shapeOf(spot) === kind),
      );
    const legend = plot.holder.parentElement.querySelector(".key");
    if (legend) showKey(legend, key());
    rename();
  }
  on("rows", mark);
  on("picks", mark);
  on("label", rename);
  offerSaving(plot, { key });
  on("spot", ring);
  return plot;
}

function scatterPlots() {
  on("view", () => showKey(document.querySelector(".rows .key"), callKey()));
  spotPlot(
    "volcano",
    () => ({
      x: effects(),
      y: allSpots.map(evidenceOf),
      labels: [state.view.effectLabel, "Evidence: -log10 p-value"],
    }),
    { named: 8 },
  );
  spotPlot("ratio-intensity", () => ({
    x: data.intensity,
    y: effects(),
    labels: [data.intensityLabel, state.view.effectLabel],
  }));
  byId("gel-map").closest("figure").hidden = !data.places;
  if (!data.places) return;
  const { x, y, columns, by_mass: byMass, scan, size } = data.places;
  if (scan) {
    const whole = () => ({ x, y, labels: columns, xRange: [0, size[0]], yRange: [size[1], 0] });
    const map = spotPlot("gel-map", whole, {
      named: 150,
      scan,
      min_border: 0,
      outline_line_color: "#999",
    });
    map.xAxis.visible = map.yAxis.visible = false;
    map.figure.grid.grid_line_color = null;
    map.holder.closest("figure").classList.add("scan");
    map.holder.style.setProperty("--shape", size[0] / size[1]);
    return;
  }
  const yRange = byMass ? span(known(y).map(Math.log2)).map((end) => 2 ** end) : span(y).reverse();
  const options = {
    named: 30,
    y_axis_type: byMass ? "log" : "linear",
    y_range: yRange,
    outline_line_color: "#999",
  };
  const map = spotPlot("gel-map", () => ({ x, y, labels: columns, yRange }), options);
  if (byMass)
    map.yAxis.setv({
      ticker: new Bokeh.LogTicker({ mantissas: [1, 2, 5] }),
      formatter: new Bokeh.BasicTickFormatter(),
    });
}
