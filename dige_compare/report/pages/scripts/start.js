// Putting the parts together. Until this has run, the page shows its still figures and tables.
function chooseView(index) {
  choose("view", data.views[index]);
  byId("view").value = index;
  choose("spot", state.spot ?? state.rows[0] ?? 0);
}

function selector() {
  const select = byId("view");
  select.closest("label").hidden = data.views.length < 2;
  for (const own of partition(data.views, (view) => view.term)) {
    const option = (view) => {
      const name = view.effect && !view.levels ? `Any difference by ${view.name}` : view.name;
      return new Option(
        `${shorten(name, 70)} (${count(view.called)} called)`,
        data.views.indexOf(view),
      );
    };
    select.append(element("optgroup", { label: shorten(own[0].term, 70) }, ...own.map(option)));
  }
  select.addEventListener("change", () => chooseView(Number(select.value)));
}

// In order, since they answer a change in the order in which they began to listen.
const PARTS = [
  scatterPlots, valuePlot, intervalPlot, spotText, heatMap,
  spotTable, pickList, proteinPlot, pcaPlot, labelChooser, selector, printing,
];

async function start() {
  Bokeh.logger.set_level("warn");
  document.body.classList.add("live");
  try {
    for (const part of PARTS) part();
    chooseView(data.opening);
    keepInAddress();
    await Promise.all(Object.values(plots).map((plot) => plot.show()));
  } catch (error) {
    document.body.classList.remove("live");
    throw error;
  }
  window.explorer = { state, plots };
}
start();
