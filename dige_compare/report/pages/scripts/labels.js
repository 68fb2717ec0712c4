// Names beside a plot's points. None covers another, and zooming in makes room for more.
const DIRECTIONS = [[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, 1], [1, -1], [-1, -1]];
const DISTANCES = [10, 20, 34, 52, 75]; // pixels from the point
const ruler = Object.assign(element("canvas").getContext("2d"), { font: "11px helvetica" });

function freePlace([x, y], half, taken, frame) {
  for (const distance of DISTANCES)
    for (const [dx, dy] of DIRECTIONS) {
      const box = { x: x + dx * (distance + half), y: y + dy * (distance + 7), half, high: 7 };
      const covers = (other) =>
        Math.abs(box.x - other.x) < half + other.half && Math.abs(box.y - other.y) < 7 + other.high;
      const inside =
        frame.contains(box.x - half, box.y - 7) && frame.contains(box.x + half, box.y + 7);
      if (inside && !taken.some(covers)) return [box, [x + dx * distance, y + dy * distance]];
    }
  return [];
}

// `named()` gives the points to name, the most important first. Returns what places them anew.
function namePoints(plot, named, nameOf, most) {
  const lineStyle = { line_color: "#555555", line_width: 0.6 };
  const leaders = plot.layer("leaders", "multi_line", ["xs", "ys"], lineStyle);
  const names = plot.layer("names", "text", ["x", "y", "text"], {
    text_font_size: "11px",
    text_color: INK,
    text_align: "center",
    text_baseline: "middle",
    background_fill_color: "white",
    background_fill_alpha: 0.9,
    padding: [0, 2],
  });

  function place() {
    if (!plot.view) return;
    const { bbox, x_scale, y_scale } = plot.view.frame;
    const shown = named().filter((point) => bbox.contains(...plot.pixel(point)));
    const taken = shown.slice(0, 400).map((point) => {
      const [x, y] = plot.pixel(point);
      return { x, y, half: 5, high: 5 };
    });
    const placed = { x: [], y: [], text: [], xs: [], ys: [], half: [] };
    for (const point of shown.slice(0, most)) {
      const [text, at] = [nameOf(point), plot.pixel(point)];
      const half = ruler.measureText(text).width / 2 + 2;
      const [box, end] = text ? freePlace(at, half, taken, bbox) : [];
      if (!box) continue;
      const away = 5 / Math.hypot(end[0] - at[0], end[1] - at[1]);
      const ends = [at.map((start, axis) => start + away * (end[axis] - start)), end];
      taken.push(box, { x: (at[0] + end[0]) / 2, y: (at[1] + end[1]) / 2, half: 1, high: 1 });
      const xs = ends.map(([x]) => x_scale.invert(x));
      const ys = ends.map(([, y]) => y_scale.invert(y));
      const row = { x: x_scale.invert(box.x), y: y_scale.invert(box.y), text, xs, ys, half };
      for (const column in row) placed[column].push(row[column]);
    }
    names.data = placed;
    leaders.data = { xs: placed.xs, ys: placed.ys };
  }

  let waiting;
  const soon = () => {
    clearTimeout(waiting);
    waiting = setTimeout(async () => place(await plot.view?.ready), 60);
  };
  for (const range of [plot.figure.x_range, plot.figure.y_range]) range.change.connect(soon);
  plot.figure.properties.inner_width.change.connect(soon);
  plot.whenShown = soon;
  return soon;
}

// A spot's name on a plot: its id or, where it has one, the annotation that was chosen.
function labelOf(spot) {
  if (state.label === "none") return "";
  return shorten(data.annotations[state.label]?.cells[spot] || data.spots[spot], 24);
}

function labelChooser() {
  const select = byId("label");
  select.append(...data.annotations.map((x, index) => new Option(shorten(x.name, 24), index)));
  select.addEventListener("change", () => choose("label", select.value));
}
