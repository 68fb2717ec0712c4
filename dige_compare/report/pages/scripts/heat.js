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
  const [cells, frame] = [source({ x: [], y: [], colour: [] }), source({ y: [] })];
  plot.figure.grid.grid_line_color = null;
  plot.figure.rect(field("x"), field("y"), 1, 1, { source: cells, color: field("colour") });
  const middle = (allImages.length - 1) / 2;
  const ring = {
    source: frame,
    fill_color: null,
    line_color: INK,
    line_width: 2,
    level: "overlay",
  };
  plot.figure.rect(middle, field("y"), allImages.length, 1, ring);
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
    cells.data = { x, y, colour: [...scores.map(shade), ...stripe] };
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
    const row = state.view.heat ? state.view.heat.spots.indexOf(state.spot) : -1;
    frame.data = { y: row < 0 ? [] : [row] };
  });
}
