// Marks the section that is being read in the contents.
function markSection() {
  const links = [...document.querySelectorAll("#contents a")];
  const hasBegun = link => document.querySelector(link.hash).getBoundingClientRect().top < innerHeight / 3;
  const current = links.findLast(hasBegun) ?? links[0];
  if (current.ariaCurrent) return;
  for (const link of links) link.ariaCurrent = link === current ? "true" : null;
  current.parentElement.scrollLeft = current.offsetLeft - 40;
}
addEventListener("scroll", markSection);
markSection();
