// The spots of one protein together, since one form may rise as another falls.
const spotsOf = new Map(data.proteins);
const proteinsOf = (spot) => data.proteins.filter(([, spots]) => spots.includes(spot));

function chooseProtein(name) {
  byId("protein").value = name;
  byId("protein").dispatchEvent(new Event("change"));
}

function proteinSentence(name, spots) {
  const words = { up: "up", down: "down", called: "called", onOff: "on/off", none: "not called" };
  const tallies = Object.entries(words)
    .map(([kind, word]) => [spots.filter((spot) => markOf(spot) === kind).length, word])
    .filter(([number]) => number);
  const both = ["up", "down"].every((kind) => spots.some((spot) => kindOf(spot) === kind));
  return (
    `${name} is in ${spots.length} spot${spots.length > 1 ? "s" : ""}: ` +
    `${tallies.map((tally) => tally.join(" ")).join(", ")}.` +
    (both ? " Its spots change both ways, so no one of them tells how its total changed." : "")
  );
}

function proteinPlot() {
  const select = byId("protein");
  select.closest("label").hidden = !spotsOf.size;
  if (!spotsOf.size) return;
  const option = ([name, spots]) => new Option(`${shorten(name, 50)} (${spots.length})`, name);
  select.append(...data.proteins.map(option));
  const own = () => spotsOf.get(select.value) ?? [];
  const plot = new Plot("protein-spots", {
    tell: (row) => describe(own()[row]),
    pick: (row) => pickSpot(own()[row]),
  });
  const draw = sketcher(plot);
  offerSaving(plot, { title: () => `${select.value}: ${state.view.name}`, key: callKey });

  function show() {
    plot.holder.closest("figure").hidden = !own().length;
    if (!own().length) return;
    const place = (spot) =>
      data.picks.places.map((index) => data.annotations[index]).filter((x) => x.cells[spot]);
    const name = (spot) => [
      data.spots[spot],
      ...place(spot).map((x) => `${x.name} ${x.cells[spot]}`),
    ];
    plot.holder.style.height = `${22 * own().length + 70}px`;
    draw(forest(own(), (spot) => shorten(name(spot).join(", "), 50)));
    byId("protein-sentence").textContent = proteinSentence(select.value, own());
  }
  select.addEventListener("change", show);
  on("view", show);
  on("spot", () => {
    const several = proteinsOf(state.spot).filter(([, spots]) => spots.length > 1);
    const button = ([name, spots]) =>
      element(
        "button",
        { type: "button", onclick: () => chooseProtein(name) },
        `All ${spots.length} spots of ${shorten(name, 30)}`,
      );
    byId("spot-proteins").replaceChildren(...several.slice(0, 4).map(button));
  });
}
