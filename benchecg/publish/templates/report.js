const all = (selector) => [...document.querySelectorAll(selector)];
const filter = document.getElementById("filter");
const board = document.getElementById("board");
document.body.classList.add("scripted");

function applyFilters() {
  const words = filter.value.toLowerCase().split(/\s+/);
  for (const item of all("[data-method]")) {
    item.hidden = !words.every((word) => item.dataset.method.toLowerCase().includes(word));
  }
  for (const section of all(".board")) {
    const empty = !section.querySelector("tr[data-method]:not([hidden])");
    section.hidden = empty || (board.value !== "" && board.value !== section.id);
  }
  for (const figure of all(".figure")) figure.hidden = board.value !== "" || filter.value !== "";
}

function sortBy(header) {
  const body = header.closest("table").tBodies[0];
  const sign = header.getAttribute("aria-sort") === "descending" ? 1 : -1;
  for (const other of header.parentNode.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const text = (row) => row.cells[header.cellIndex].textContent.trim();
  body.append(...[...body.rows].sort((a, b) => {
    const [x, y] = [parseFloat(text(a)), parseFloat(text(b))];
    if (isNaN(x) !== isNaN(y)) return isNaN(x) ? 1 : -1;
    return sign * (x - y || text(a).localeCompare(text(b)));
  }));
}

function reveal(hash) {
  const details = document.getElementById(hash.slice(1));
  if (details instanceof HTMLDetailsElement) details.open = true;
}

filter.addEventListener("input", applyFilters);
board.addEventListener("change", applyFilters);
document.addEventListener("click", ({ target }) => {
  if (target.matches(".sortable th button")) sortBy(target.parentNode);
  if (target.matches("td.name a")) reveal(target.hash);
});
reveal(location.hash);
