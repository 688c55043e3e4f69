const table = document.querySelector("#scans");
if (table) {
  const body = table.tBodies[0];
  const rows = [...body.rows];
  const headings = [...table.tHead.rows[0].cells];
  const words = new Intl.Collator("en", { numeric: true });

  for (const heading of headings) {
    heading.querySelector("button").addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      const compare = heading.dataset.kind === "text" ? words.compare : (a, b) => a - b;
      const keyed = rows.map((row) => [row.cells[heading.cellIndex].dataset.value, row]);
      // Missing values come last in both directions.
      keyed.sort(([a], [b]) => (a && b ? sign * compare(a, b) : !a - !b));
      body.replaceChildren(...keyed.map(([, row]) => row));
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    });
  }

  document.querySelector("#filter").addEventListener("input", (event) => {
    const wanted = event.target.value.trim().toLowerCase();
    for (const row of rows) {
      row.hidden = ![0, 1].some((n) => row.cells[n].textContent.toLowerCase().includes(wanted));
    }
  });
}
