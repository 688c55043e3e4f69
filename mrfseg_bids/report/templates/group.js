// The table of all scans. It is sorted and filtered as data, and only its first rows are laid out.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const linked = (scan, more = {}) => (scan.link ? element("a", { href: scan.link, ...more }, scan.name) : scan.name);
const number = (count) => count.toLocaleString("en");

for (const [rank, scan] of study.scans.entries()) {
  const { tags = [], warnings = [], notes = [], outliers = {} } = scan;
  Object.assign(scan, { rank, tags, warnings, notes, outliers, reasons: [...warnings, ...Object.values(outliers)] });
}

function startTable(verdictOf) {
  const STEP = 100;
  const table = document.querySelector("#scans");
  const [filter, more] = ["#filter", "#more-rows"].map((id) => document.querySelector(id));
  const headings = [...table.tHead.rows[0].cells];
  const words = new Intl.Collator("en", { numeric: true });
  const keys = [(scan) => scan.name, (scan) => scan.rank, (scan) => verdictOf(scan) || null];
  const figure = (index) => (scan) => {
    const text = scan.values.split(" ")[index];
    return text === "n/a" ? null : Number(text);
  };
  let [sorted, length] = [study.scans, STEP];

  function row(scan) {
    const cells = scan.values.split(" ").map((text, index) => {
      const title = scan.outliers[study.columns[index]];
      return element("td", title ? { className: "number outlier", title } : { className: "number" }, text);
    });
    const why = element("td", { className: "why", title: [...scan.reasons, ...scan.notes].join(" ") }, scan.tags.join(", "));
    const first = [element("th", {}, linked(scan)), why, element("td", {}, verdictOf(scan))];
    return element("tr", { className: scan.reasons.length ? "review" : "" }, ...first, ...cells);
  }

  function show() {
    const wanted = filter.value.trim().toLowerCase();
    const found = sorted.filter((scan) => [scan.name, ...scan.tags, verdictOf(scan)].join(", ").toLowerCase().includes(wanted));
    table.tBodies[0].replaceChildren(...found.slice(0, length).map(row));
    more.hidden = found.length <= length;
    more.textContent = `Show more: these are ${number(length)} of ${number(found.length)}`;
  }

  for (const heading of headings) {
    heading.querySelector("button").addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      const key = keys[heading.cellIndex] ?? figure(heading.cellIndex - keys.length);
      const compare = (a, b) => (typeof a === "string" ? words.compare(a, b) : a - b);
      const keyed = study.scans.map((scan) => [key(scan), scan]);
      // Missing values come last in both directions.
      keyed.sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b)));
      [sorted, length] = [keyed.map(([, scan]) => scan), STEP];
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      show();
    });
  }
  filter.addEventListener("input", show);
  more.addEventListener("click", () => ((length *= 2), show()));
  // Verdicts change while the table is out of sight.
  new IntersectionObserver(([entry]) => entry.isIntersecting && show()).observe(table);
  show();
}
