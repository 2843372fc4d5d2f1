"use strict";
const body = document.querySelector("tbody");
const headings = [...document.querySelectorAll("thead th")];
const rowsInBandOrder = [...body.rows];
const collator = new Intl.Collator("en", { numeric: true });

function keyOf(cell) {
  return "value" in cell.dataset ? Number(cell.dataset.value) : cell.textContent;
}

// Empty cells go last in either direction.
function compare(a, b, direction) {
  if (a === "" || b === "") return (a === "") - (b === "");
  return direction * (typeof a === "number" ? (a > b) - (a < b) : collator.compare(a, b));
}

headings.forEach((heading, column) => {
  heading.addEventListener("click", () => {
    const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const keyed = rowsInBandOrder.map((row) => [keyOf(row.cells[column]), row]);
    keyed.sort(([a], [b]) => compare(a, b, direction));
    keyed.forEach(([, row]) => body.append(row));
  });
});
