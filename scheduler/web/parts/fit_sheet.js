// The sheet sizes its text from an estimate. A wall takes the largest text that fits, and spreads the rows over the rest.
window.fitSheet ??= setInterval(() => {
  const sheet = document.querySelector(".sheet");
  if (!sheet || !new URLSearchParams(location.search).has("wall")) return;
  const SMALLEST = 11, LARGEST = innerWidth / 48, BOTTOM_MARGIN = 8;
  const tables = [...sheet.querySelectorAll("table.tools")];
  const room = () => innerHeight - BOTTOM_MARGIN - sheet.getBoundingClientRect().bottom;
  const setSize = (size) => (sheet.style.fontSize = `${size}px`);

  for (const table of tables) table.style.height = "";
  let fitting = SMALLEST, tooLarge = LARGEST;
  while (tooLarge - fitting > 0.25) {
    const size = (fitting + tooLarge) / 2;
    setSize(size);
    if (room() >= 0 && sheet.scrollWidth <= sheet.clientWidth) fitting = size;
    else tooLarge = size;
  }
  setSize(fitting);
  for (const table of tables) table.style.height = `${innerHeight - BOTTOM_MARGIN - table.getBoundingClientRect().top}px`;
}, 250);
