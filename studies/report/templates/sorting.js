for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => {
    const head = button.parentElement, body = head.closest("table").tBodies[0];
    const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of head.parentElement.cells) other.removeAttribute("aria-sort");
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = (a, b) => {
      if (a.dataset.order === undefined) return sign * a.textContent.localeCompare(b.textContent, "en", {numeric: true});
      if (!a.dataset.order || !b.dataset.order) return !a.dataset.order - !b.dataset.order;  // blanks go last
      return sign * (a.dataset.order - b.dataset.order);
    };
    body.append(...[...body.rows].sort((a, b) => compare(a.cells[head.cellIndex], b.cells[head.cellIndex])));
  });
}
