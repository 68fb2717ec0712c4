// Search and sort for every table. Cells are only ever read as text.
const FIRST_ROWS = 25;
for (const listing of document.querySelectorAll(".listing")) {
  const body = listing.querySelector("tbody");
  const search = listing.querySelector("input");
  const all = listing.querySelector(".all");
  const rows = Array.from(body.rows, (element) => {
    const cells = Array.from(element.cells, (cell) => cell.textContent);
    return { element, cells, text: cells.join("\n").toLowerCase() };
  });
  let limit = search && rows.length > 2 * FIRST_ROWS ? FIRST_ROWS : Infinity;

  const show = () => {
    const words = search ? search.value.toLowerCase().split(/\s+/) : [];
    const found = rows.filter((row) => words.every((word) => row.text.includes(word)));
    body.replaceChildren(...found.slice(0, limit).map((row) => row.element));
    if (search) {
      listing.querySelector(".count").textContent = `${body.rows.length} of ${found.length} rows`;
      all.hidden = found.length <= limit;
    }
  };

  const headings = listing.querySelectorAll("th");
  const collator = new Intl.Collator("en", { numeric: true });
  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const numeric = heading.classList.contains("number") || rows.some((row) => row.cells[column].includes("\u00b1"));
      const value = (text) => parseFloat(text.replace("inf", "Infinity"));
      rows.sort(({ cells: { [column]: a } }, { cells: { [column]: b } }) => {
        if (a === "" || b === "") return (a === "") - (b === ""); // empty cells always come last
        return sign * (numeric ? value(a) - value(b) : collator.compare(a, b));
      });
      show();
    });
  });
  listing.querySelector(".tools")?.removeAttribute("hidden");
  search?.addEventListener("input", show);
  all?.addEventListener("click", () => { limit = Infinity; show(); });
  show();
}

// A number that the edge of a scrolling table cuts would read as another: 5.64e-9 as 5.64.
// So its column is blank until it is wholly in view.
document.querySelectorAll(".scroll").forEach((box, index) => {
  const style = document.head.appendChild(document.createElement("style"));
  box.dataset.box = index;
  const blankCutColumns = () => {
    const left = box.getBoundingClientRect().left;
    const edges = [left, left + box.clientWidth];
    style.textContent = Array.from(box.querySelectorAll("thead th.number"), (heading) => {
      const { left: from, right: to } = heading.getBoundingClientRect();
      if (!edges.some((edge) => from + 4 < edge && edge < to - 4)) return "";
      const cells = `[data-box="${index}"] td:nth-child(${heading.cellIndex + 1})`;
      return `@media screen { ${cells} { color: transparent; } }`;
    }).join("");
  };
  box.addEventListener("scroll", blankCutColumns);
  const watcher = new ResizeObserver(blankCutColumns);
  for (const part of [box, box.querySelector("table")]) watcher.observe(part);
});
