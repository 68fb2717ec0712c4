// On paper, the chosen comparison has the figures and comes first, and every called spot has a row.
const PRINTED = /^(spot|call|fold_change|largest_.*|ci_(low|high)|p_.*|n_imputed|call_frequency|note)$/;
const FEWEST_PRINTED = 10;

// The called spots of the comparison in view, or its best few if none is called.
function printedTable() {
  const { called, name } = state.view;
  const rank = (spot) => (cell("p_value", spot) ?? 2) + (state.view.call[spot] ? 0 : 3);
  const held = allSpots.filter((spot) => state.view.call[spot]).length;
  const spots = allSpots.toSorted((a, b) => rank(a) - rank(b)).slice(0, held || FEWEST_PRINTED);
  const naming = data.annotations.slice(0, 2).flatMap((x) => (x.isText ? [x.name] : []));
  const columns = tableColumns()
    .filter(({ key }) => PRINTED.test(key) || naming.includes(key))
    .filter((column) => spots.some((spot) => cellText(column, spot)));
  const td = (text) => element("td", { className: text.length > 20 ? "long" : "" }, text);
  const cut = (column, spot) => shorten(cellText(column, spot), column.key === "spot" ? 400 : 90);
  const row = (spot) => element("tr", {}, ...columns.map((column) => td(cut(column, spot))));
  const head = element("tr", {}, ...columns.map(({ heading }) => element("th", {}, heading)));
  const rest = held < called ? ` These are ${count(held)} of ${count(called)}; results.xlsx has all.` : "";
  return [
    element("h2", {}, `${called ? "Called spots" : "The best spots, none of them called"}: ${name}`),
    element("p", { className: "small" }, `In order of evidence.${rest}`),
    element("table", {}, element("thead", {}, head), element("tbody", {}, ...spots.map(row))),
  ];
}

// A plot as it is on the screen.
function printedFigure(id) {
  const [plot, card] = [plots[id], byId(id).closest("figure")];
  if (card.hidden || !plot?.view) return [];
  const key = element("div");
  showKey(key, plot.key());
  const notes = [...card.querySelectorAll(".undrawn, figcaption")].map((x) => x.textContent);
  const title = `${card.querySelector("h3").textContent}, for ${state.view.name}.`;
  const caption = element("figcaption", {}, key, [title, ...notes].join(" "));
  return [element("figure", {}, plot.view.export("png", true).canvas, caption)];
}

function printing() {
  addEventListener("beforeprint", () => {
    const chosen = state.view;
    const other = chosen !== data.views[data.opening];
    const ids = other ? ["volcano", "ratio-intensity", "gel-map", "heat-map"] : [];
    byId("still-figures").hidden = other;
    byId("printed-figures").replaceChildren(...ids.flatMap(printedFigure));
    const views = [chosen, ...data.views.filter((view) => view !== chosen && view.called)];
    const tables = views.flatMap((view) => {
      state.view = view; // which all the helpers read; no part of the page is told
      return printedTable();
    });
    state.view = chosen;
    byId("printed-tables").replaceChildren(...tables);
  });
}
