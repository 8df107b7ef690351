const all = (selector) => [...document.querySelectorAll(selector)];
const filter = document.getElementById("filter");
const board = document.getElementById("board");
const openAtFirst = document.querySelector(".protocol")?.open;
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
  const narrowed = board.value !== "" || filter.value !== "";
  for (const part of all(".overview")) part.hidden = narrowed;
  for (const protocol of all(".protocol")) {
    protocol.hidden = !protocol.querySelector(".board:not([hidden])");
    protocol.open = narrowed || openAtFirst;
  }
}

function sortBy(header) {
  const body = header.closest("table").tBodies[0];
  const sign = header.getAttribute("aria-sort") === "descending" ? 1 : -1;
  for (const other of header.parentNode.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const text = (row) => row.cells[header.cellIndex].textContent.trim().replace("−", "-");
  body.append(...[...body.rows].sort((a, b) => {
    const [x, y] = [parseFloat(text(a)), parseFloat(text(b))];
    if (isNaN(x) !== isNaN(y)) return isNaN(x) ? 1 : -1;
    return sign * (x - y || text(a).localeCompare(text(b)));
  }));
}

function reveal(hash) {
  const details = document.getElementById(hash.slice(1));
  if (!(details instanceof HTMLDetailsElement)) return;
  details.closest(".protocol").open = true;
  details.open = true;
  details.scrollIntoView();
}

filter.addEventListener("input", applyFilters);
board.addEventListener("change", applyFilters);
document.addEventListener("click", (event) => {
  const { target } = event;
  if (target.matches(".sortable th button")) sortBy(target.parentNode);
  if (!target.matches("td.name a")) return;
  // In a notebook's frame, following the link would load the notebook's own address.
  if (window !== window.top) event.preventDefault();
  reveal(target.hash);
});
reveal(location.hash);
