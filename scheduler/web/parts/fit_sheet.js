// The sheet sizes its text from an estimate of its height. Where lines wrap, that is too large for a wall screen.
window.fitSheet ??= setInterval(() => {
  const sheet = document.querySelector(".sheet");
  if (!sheet || !new URLSearchParams(location.search).has("wall")) return;
  sheet.style.fontSize = "";
  let size = parseFloat(getComputedStyle(sheet).fontSize);
  while (size > 11 && sheet.getBoundingClientRect().bottom > innerHeight) sheet.style.fontSize = `${(size *= 0.98)}px`;
}, 250);
