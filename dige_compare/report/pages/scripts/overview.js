// The plots of all spots or images: the volcano, the ratio-intensity plot, the gel's map, the heat
// map and the PCA.
const MARKERS = {
  none: "circle",
  called: "square",
  up: "triangle",
  down: "inverted_triangle",
  onOff: "diamond",
  upBound: "triangle",
  downBound: "inverted_triangle",
};
// Around the chosen spot. It is on the overlay, so that choosing a spot redraws nothing else.
const RING = { fill_color: null, line_color: INK, line_width: 2, level: "overlay" };
const shapeOf = (spot) => markOf(spot) + (boundOf(spot) ? "Bound" : "");
const colourOfShape = (kind) => COLOURS[kind.replace("Bound", "")];

// The arrow of a bound points along the axis of the change, which may run `across`.
function callKey(spots = allSpots, across = false) {
  const kinds = [
    ["▲", "up", "up"],
    ["▼", "down", "down"],
    [across ? "▷" : "△", "upBound", "up, by a bound"],
    [across ? "◁" : "▽", "downBound", "down, by a bound"],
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

function undrawn({ x, y }, id) {
  const lacking = [...state.view.onOff].filter((spot) => Number.isNaN(x[spot] + y[spot])).length;
  const what = id === "gel-map" ? "a place" : "a fold change or a bound";
  const spots = `${count(lacking)} of the ${count(state.view.onOff.size)} on/off spots`;
  return lacking ? `Not drawn, for lack of ${what}: ${spots}. The table has them.` : "";
}

// `place()` gives each spot's x and y in the comparison in view, and the axes' labels. The best
// of the picked spots are `named`. On a `scan`, only the picked ones are marked, and left open.
function spotPlot(id, place, { named = 0, across = false, scan, ...options } = {}) {
  let listed = new Set();
  const faded = (spot) => !listed.has(spot);
  const plot = new Plot(id, { tell: describe, pick: pickSpot, faded, zoom: true, ...options });
  if (scan) {
    const [w, h] = data.places.size;
    plot.figure.image_url({ url: { value: scan }, x: 0, y: 0, w, h, anchor: "top_left" });
  }
  const small = allSpots.length > 2500;
  const layer = (name, style) =>
    plot.layer(name, "scatter", ["x", "y"], { line_color: null, ...style });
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
      angle: across ? -Math.PI / 2 : 0,
      size: scan ? 13 : size + 1,
    };
    layer(kind, { marker, ...(arrow || (scan ? open : filled)) });
  }
  layer("chosen", { size: 16, ...RING });
  const fill = (name, spots) => {
    const { x, y } = plot.points;
    plot.layers[name].data = { x: spots.map((spot) => x[spot]), y: spots.map((spot) => y[spot]) };
  };
  const ring = () => fill("chosen", state.spot === null ? [] : [state.spot]);

  on("view", () => {
    const { x, y, labels, xRange = span(x), yRange = span(y) } = place();
    plot.points = { x: known(x), y: known(y) };
    plot.label(...labels);
    setRange(plot.figure.x_range, xRange);
    setRange(plot.figure.y_range, yRange);
    plot.holder.parentElement.querySelector(".undrawn").textContent = undrawn(plot.points, id);
    ring();
  });
  const byEvidence = (a, b) => (cell("p_value", a) ?? 0) - (cell("p_value", b) ?? 0);
  const ticked = () => state.rows.filter(isPicked);
  const rename = named
    ? namePoints(plot, () => ticked().sort(byEvidence), labelOf, named)
    : () => {};
  const key = () => callKey(scan ? ticked() : allSpots, across);
  function mark() {
    listed = new Set(scan ? ticked() : state.rows);
    fill("hidden", scan ? [] : allSpots.filter(faded));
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
  on("view", () => showKey(document.querySelector(".rows .key"), callKey(allSpots, true)));
  spotPlot(
    "volcano",
    () => ({
      x: allSpots.map(effectOf),
      y: allSpots.map((spot) => -Math.log10(Math.max(cell("p_value", spot) ?? NaN, 1e-300))),
      labels: [state.view.effectLabel, "Evidence: -log10 p-value"],
    }),
    { named: 8, across: true },
  );
  spotPlot("ratio-intensity", () => ({
    x: data.intensity,
    y: allSpots.map(effectOf),
    labels: [data.intensityLabel, state.view.effectLabel],
  }));
  byId("gel-map").closest("figure").hidden = !data.places;
  if (!data.places) return;
  const { x, y, columns, by_mass: byMass, upward, scan, size } = data.places;
  if (scan) {
    const whole = () => ({ x, y, labels: [], xRange: [0, size[0]], yRange: [size[1], 0] });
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
  const yRange = byMass ? span(known(y).map(Math.log2)).map((end) => 2 ** end) : span(y);
  if (!byMass && !upward) yRange.reverse();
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

// The heat map of the called spots. Python has clustered its rows and columns.
function heatMap() {
  const ROW = 13; // pixels
  const spotAt = (point) => state.view.heat.spots[plot.points.y[point]];
  const imageAt = (point) => state.view.heat.images[plot.points.x[point]];
  const tell = (point) => {
    const [spot, image] = [spotAt(point), imageAt(point)];
    const where = `${data.images[image]} (${groupOf(image).name})`;
    return spot === undefined
      ? [where]
      : [...describe(spot), `${where}: ${valueText(spot, image)}`];
  };
  const pick = (point) => spotAt(point) !== undefined && pickSpot(spotAt(point));
  const plot = new Plot("heat-map", { tell, pick, y_axis_location: "right" });
  plot.figure.grid.grid_line_color = null;
  const cells = plot.layer("cells", "rect", ["x", "y", "color"], { width: 1, height: 1 });
  const row = { x: (allImages.length - 1) / 2, width: allImages.length, height: 1 };
  const frame = plot.layer("frame", "rect", ["y"], { ...row, ...RING });
  for (const axis of [plot.xAxis, plot.yAxis]) {
    axis.setv({
      axis_line_color: null,
      major_tick_line_color: null,
      major_tick_out: 0,
      major_label_text_font_size: "10px",
    });
  }
  plot.xAxis.major_label_orientation = "vertical";
  const shade = (score) =>
    score === null
      ? "#b8b8b8"
      : data.shades[Math.round(10 * Math.max(-2, Math.min(2, score))) + 20];
  showKey(byId("heat-groups"), groupKey().slice(0, 12));
  const shades = [
    ["■", data.shades[0], "2 SD below the mean"],
    ["■", data.shades.at(-1), "2 SD above"],
  ];
  offerSaving(plot, { key: () => [...groupKey(), ...shades] });

  function show() {
    const heat = state.view.heat;
    plot.holder.closest("figure").hidden = !heat;
    if (!heat) return;
    const { spots, images, scores } = heat;
    const stripe = images.map((image) => groupOf(image).colour);
    const x = [...scores.keys(), ...images.keys()].map((point) => point % images.length);
    const y = [
      ...scores.map((_, point) => Math.floor(point / images.length)),
      ...images.map(() => -1.4),
    ];
    plot.points = { x, y };
    cells.data = { x, y, color: [...scores.map(shade), ...stripe] };
    const wide = plot.holder.clientWidth;
    const about = data.annotations[state.label] ?? data.annotations.find((a) => a.isText);
    const protein = (spot) => about?.cells[spot] ?? "";
    const names =
      (wide * 0.7) / images.length >= 10 ? images.map((image) => data.shortNames[image]) : [];
    setTicks(
      plot.yAxis,
      spots.map((spot) => shorten(`${data.spots[spot]}  ${protein(spot)}`, wide / 24)),
    );
    setTicks(plot.xAxis, names);
    setRange(plot.figure.x_range, [-0.5, images.length - 0.5]);
    setRange(plot.figure.y_range, [spots.length - 0.5, -1.9]);
    const below = 6 * Math.max(0, ...names.map((name) => name.length));
    plot.holder.style.height = `${Math.max(ROW * spots.length, 120) + 45 + below}px`;
    const all = state.view.called;
    byId("heat-count").textContent =
      spots.length < all ? `The ${spots.length} best of the ${count(all)}` : `The ${all}`;
  }
  on("view", show);
  on("label", show);
  on("spot", () => {
    const y = state.view.heat ? state.view.heat.spots.indexOf(state.spot) : -1;
    frame.data = { y: y < 0 ? [] : [y] };
  });
}

// The PCA of the images, coloured by any column of the sample sheet.
function pcaPlot() {
  if (!data.pca) return;
  const { x, y, labels, columns } = data.pca;
  const select = byId("pca-colour");
  const column = () => columns[select.value];
  const tell = (image) => [data.images[image], `${column().name}: ${column().cells[image]}`];
  const plot = new Plot("pca", { tell });
  const dots = plot.layer("dots", "scatter", ["x", "y", "color"], { size: 10, fill_alpha: 0.85 });
  plot.points = { x, y };
  plot.label(...labels);
  setRange(plot.figure.x_range, span(x, 0.12));
  setRange(plot.figure.y_range, span(y, 0.12));
  namePoints(plot, () => allImages, (image) => data.shortNames[image], 48);
  const key = () => column().key.map(([name, colour]) => ["●", colour, name]);
  offerSaving(plot, { title: () => `by ${column().name}`, key });
  select.append(...columns.map((own, index) => new Option(shorten(own.name, 40), index)));
  function show() {
    dots.data = { x, y, color: column().colours };
    showKey(byId("pca-key"), key());
  }
  select.addEventListener("change", show);
  show();
}
