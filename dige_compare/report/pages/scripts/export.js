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
  const file = () => `${name?.() ?? plot.holder.id} ${title()}`;
  const draw = () => plotAsSvg(plot, title(), key());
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
