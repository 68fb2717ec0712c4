// A Bokeh plot in the report's style, with a tooltip and a click for its nearest point.
const COLOURS = {
  none: "#9a9a9a",
  up: "#d55e00",
  down: "#0072b2",
  called: "#009e73",
  onOff: "#882288",
};
const INK = "#222222";
const REACH = 22; // pixels from the pointer, wide enough for a finger
const plots = {};

// Bokeh would read a name between dollar signs as TeX.
const plain = (text) => new Bokeh.Models.PlainText({ text });
const known = (values) => values.map((value) => value ?? NaN);

function span(values, margin = 0.06) {
  const finite = values.filter(Number.isFinite);
  const [low, high] = finite.length ? [Math.min(...finite), Math.max(...finite)] : [0, 0];
  const extra = (high - low) * margin || 0.5;
  return [low - extra, high + extra];
}

function setRange(range, [start, end]) {
  range.setv({ start, end, reset_start: start, reset_end: end });
}

function setTicks(axis, labels, at = Array.from(labels.keys())) {
  axis.ticker = new Bokeh.FixedTicker({ ticks: at });
  // Not major_label_overrides: Bokeh keeps the views of earlier labels, and destroys them again.
  axis.formatter = Object.assign(new Bokeh.BasicTickFormatter(), {
    doFormat: (ticks) => ticks.map((tick) => labels[at.indexOf(tick)] ?? ""),
  });
}

function showTip(plot, event, lines) {
  const tip = byId("tip");
  tip.hidden = !lines;
  plot.holder.style.cursor = lines ? "pointer" : "";
  if (!lines) return;
  tip.replaceChildren(...lines.filter(Boolean).map((line) => element("div", {}, line)));
  const box = plot.holder.getBoundingClientRect();
  const [x, y] = [box.left + event.sx, box.top + event.sy];
  const room = document.documentElement.clientWidth - tip.offsetWidth - 6;
  tip.style.left = `${Math.max(6, Math.min(x + 14, room))}px`;
  tip.style.top = `${y + 16 + tip.offsetHeight > innerHeight ? y - 12 - tip.offsetHeight : y + 16}px`;
}

class Plot {
  // `tell(point)` gives the tooltip's lines, and `pick(point)` answers a click. A point that is
  // `faded(point)` gives way to any other near it.
  constructor(id, { tell, pick, faded, zoom = false, ...options } = {}) {
    this.faded = faded;
    this.holder = byId(id);
    this.points = { x: [], y: [] };
    this.layers = {};
    this.figure = Bokeh.Plotting.figure({
      sizing_mode: "stretch_both",
      x_range: [0, 1],
      y_range: [0, 1],
      tools: zoom ? ["box_zoom", "reset", new Bokeh.SaveTool({ filename: id })] : [],
      toolbar_location: zoom ? "above" : null,
      outline_line_color: null,
      ...options,
    });
    this.figure.toolbar.setv({
      logo: null,
      active_drag: matchMedia("(hover)").matches ? "auto" : null,
    });
    this.figure.grid.grid_line_color = "#f0f0f0";
    [this.xAxis] = this.figure.xaxes;
    [this.yAxis] = this.figure.yaxes;
    for (const axis of [this.xAxis, this.yAxis]) {
      axis.setv({ minor_tick_line_color: null, axis_label_text_font_style: "normal" });
      axis.setv({ axis_label_text_font_size: "12px", axis_label_text_color: INK });
    }
    const at = (act) => (event) => act(event, this.nearest(event));
    if (tell)
      this.figure.on_event(
        "mousemove",
        at((e, x) => showTip(this, e, x !== null && tell(x))),
      );
    // To Bokeh, a click that lasts 0.3 s is a press and no tap.
    for (const click of pick ? ["tap", "pressup"] : [])
      this.figure.on_event(
        click,
        at((_, x) => x !== null && pick(x)),
      );
    this.holder.addEventListener("pointerleave", () => showTip(this));
    plots[id] = this;
  }

  async show() {
    this.view = await Bokeh.Plotting.show(this.figure, this.holder);
    this.whenShown?.();
  }

  // Adds one of Bokeh's glyphs, and returns its source. Each of the `columns` of that source's data
  // gives the glyph's property of the same name.
  layer(name, glyph, columns, style = {}) {
    const each = (value) => Object.fromEntries(columns.map((x) => [x, value(x)]));
    const source = new Bokeh.ColumnDataSource({ data: each(() => []) });
    this.figure[glyph]({ ...each((field) => ({ field })), source, ...style });
    return (this.layers[name] = source);
  }

  label(x = null, y = null) {
    this.xAxis.axis_label = x && plain(x);
    this.yAxis.axis_label = y && plain(y);
  }

  // Where a point is drawn, in pixels from the plot's corner.
  pixel(point) {
    const { x_scale, y_scale } = this.view.frame;
    return [x_scale.compute(this.points.x[point]), y_scale.compute(this.points.y[point])];
  }

  nearest({ sx, sy }) {
    let [best, least] = [null, REACH];
    if (!this.view?.frame.bbox.contains(sx, sy)) return null;
    for (const point of this.points.x.keys()) {
      const [x, y] = this.pixel(point);
      const distance = Math.hypot(x - sx, y - sy) + (this.faded?.(point) ? REACH / 2 : 0);
      if (distance < least) [best, least] = [point, distance];
    }
    return best;
  }
}

// A plot as SVG, as it is on show, under its title and its key.
const SVG = "http://www.w3.org/2000/svg";

function svgElement(tag, attributes, ...children) {
  const made = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

let exporting = Promise.resolve(); // one plot at a time

async function redraw(plot, backend) {
  const { figure, view } = plot;
  plot.view = null;
  figure.document.remove_root(figure);
  view.el.remove();
  figure.output_backend = backend;
  for (const ring of figure.renderers)
    if (ring.level === "overlay") ring.visible = backend !== "svg";
  await plot.show();
}

// Bokeh draws on a canvas, which is quick. For the file, the plot is drawn as SVG for a moment.
async function drawnAsSvg(plot) {
  try {
    await redraw(plot, "svg");
    for (let frames = 0; frames < 2 || (!plot.view.has_finished() && frames < 300); frames++)
      await new Promise(requestAnimationFrame);
    const text = plot.view.export("svg").ctx.get_serialized_svg(true);
    return new DOMParser().parseFromString(text, "image/svg+xml").documentElement;
  } finally {
    await redraw(plot, "canvas");
  }
}

// `key` has a sign, a colour and a name for each kind of point.
async function plotAsSvg(plot, title, key) {
  const [width, line] = [plot.holder.clientWidth, 17];
  const text = (x, y, ...children) => svgElement("text", { x, y, "font-size": 12 }, ...children);
  const head = [text(8, line, shorten(title, width / 6.5))];
  let [x, y] = [width, line];
  for (const [sign, colour, name] of key) {
    const entry = shorten(name, 30);
    if (x + 7 * entry.length + 24 > width) [x, y] = [8, y + line];
    head.push(text(x, y, svgElement("tspan", { fill: colour }, `${sign} `), entry));
    x += 7 * entry.length + 24;
  }
  const [body, height] = [await drawnAsSvg(plot), plot.holder.clientHeight + y + 4];
  body.setAttribute("y", y + 4);
  const whole = { width, height, viewBox: `0 0 ${width} ${height}`, "font-family": "sans-serif" };
  const ground = svgElement("rect", { width, height, fill: "white" });
  return new XMLSerializer().serializeToString(svgElement("svg", whole, ground, ...head, body));
}

function offerSaving(plot, { name, title = () => state.view.name, key = () => [] }) {
  const file = () => name?.() ?? `${plot.holder.id} ${title()}`;
  const draw = () => plotAsSvg(plot, title(), key());
  plot.key = key;
  plot.holder.after(saveButtons(() => (exporting = exporting.then(draw, draw)), file));
}

const groupKey = () => data.groups.map((group) => ["■", group.colour, group.name]);

function showKey(holder, key) {
  const swatch = ([sign, colour, name]) =>
    element(
      "span",
      { className: "swatch" },
      element("span", { style: `color: ${colour}` }, sign),
      ` ${shorten(name, 30)}`,
    );
  holder.replaceChildren(...key.map(swatch));
}
