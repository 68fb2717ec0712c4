// Searching, sorting and paging, for every table. Users' text only ever goes into textContent.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const collator = new Intl.Collator("en", { numeric: true });

// It shows `items`, each as `row(item)`, and sorts them by its `columns`' `rank` or `value`. An
// item is listed if `keep(item)` holds and it `matches` the `search` field by its `text(item)`. The
// `first` are drawn at once, and `step` further ones with each click on `more`.
// `filtered(listed)` and `drawn(table)` are told of each change.
class Table {
  constructor(table, options) {
    Object.assign(this, { keep: () => true, step: Infinity, body: table.tBodies[0] }, options);
    this.head = table.tHead.rows[0];
    this.texts = new Map(this.items.map((item) => [item, this.text(item).toLowerCase()]));
    this.order = this.items;
    this.search?.addEventListener("input", () => this.filter());
    this.more?.addEventListener("click", () => {
      if (this.step === Infinity) this.first = Infinity; // "Show all" outlasts a new order
      this.draw(this.shown + this.step);
    });
    this.head.addEventListener("click", ({ target }) => {
      const heading = target.closest("th");
      this.sortBy(heading.cellIndex, heading.ariaSort === "ascending" ? -1 : 1);
    });
  }

  sortBy(column, sign) {
    for (const other of this.head.cells) other.ariaSort = null;
    this.head.cells[column].ariaSort = sign > 0 ? "ascending" : "descending";
    this.sort(this.columns[column].rank ?? this.columns[column].value, sign);
  }

  // By a number or a text for each item. Empty cells always come last.
  sort(value, sign) {
    const empty = (x) => x === null || x === "" || Number.isNaN(x);
    const pairs = this.items.map((item) => [value(item), item]);
    pairs.sort(([a], [b]) => {
      if (empty(a) || empty(b)) return empty(a) - empty(b);
      return sign * (typeof a === "number" ? a - b : collator.compare(a, b));
    });
    this.order = pairs.map(([, item]) => item);
    this.filter();
  }

  matches(text) {
    const words = text.toLowerCase().split(/\s+/);
    return (item) => words.every((word) => this.texts.get(item).includes(word));
  }

  filter() {
    const matches = this.matches(this.search?.value ?? "");
    this.listed = this.order.filter((item) => this.keep(item) && matches(item));
    this.draw(this.first);
    this.filtered?.(this.listed);
  }

  draw(count) {
    this.shown = count;
    this.body.replaceChildren(...this.listed.slice(0, count).map(this.row));
    if (this.more) this.more.hidden = this.listed.length <= count;
    this.drawn?.(this);
  }
}

const numberIn = (text) => parseFloat(text.replace(/^[≥≤]/, "").replace("inf", "Infinity"));

// The tables that the page holds as HTML. A cell such as "0.5 ± 0.1" sorts by its first number.
for (const listing of document.querySelectorAll(".listing")) {
  const [table, tools] = [listing.querySelector("table"), listing.querySelector(".tools")];
  const items = Array.from(table.tBodies[0].rows);
  const columns = Array.from(table.tHead.rows[0].cells, (heading, index) => {
    const text = (row) => row.cells[index].textContent;
    const numeric = heading.matches(".number") || items.some((row) => /±|^[≥≤] /.test(text(row)));
    return { value: numeric ? (row) => numberIn(text(row)) : text };
  });
  tools?.removeAttribute("hidden");
  const made = new Table(table, {
    items,
    columns,
    row: (row) => row,
    text: (row) => Array.from(row.cells, (cell) => cell.textContent).join("\n"),
    search: tools?.querySelector("input"),
    more: tools?.querySelector("button"),
    first: tools && items.length > 50 ? 25 : Infinity,
    drawn: ({ body, listed }) =>
      tools?.querySelector(".count").replaceChildren(`${body.rows.length} of ${listed.length} rows`),
  });
  made.filter();
  addEventListener("beforeprint", () => {
    made.body.replaceChildren(...made.order);
    tools?.querySelector(".count").replaceChildren();
  });
  addEventListener("afterprint", () => made.draw(made.shown));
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
