// The PCA of the images, coloured by any column of the sample sheet.
function pcaPlot() {
  if (!data.pca) return;
  const { x, y, labels, columns } = data.pca;
  const select = byId("pca-colour");
  const column = () => columns[select.value];
  const tell = (image) => [data.images[image], `${column().name}: ${column().cells[image]}`];
  const plot = new Plot("pca", { tell });
  const dots = source({ x, y, colour: x.map(() => INK) });
  plot.figure.scatter(field("x"), field("y"), {
    source: dots,
    size: 10,
    color: field("colour"),
    fill_alpha: 0.85,
  });
  Object.assign(plot, { points: { x, y }, layers: { dots } });
  plot.label(...labels);
  setRange(plot.figure.x_range, span(x, 0.12));
  setRange(plot.figure.y_range, span(y, 0.12));
  namePoints(
    plot,
    () => allImages,
    (image) => data.shortNames[image],
    48,
  );
  const key = () => column().key.map(([name, colour]) => ["●", colour, name]);
  offerSaving(plot, { title: () => `by ${column().name}`, key });
  select.append(...columns.map((own, index) => new Option(shorten(own.name, 40), index)));
  function show() {
    dots.data = { x, y, colour: column().colours };
    showKey(byId("pca-key"), key());
  }
  select.addEventListener("change", show);
  show();
}
