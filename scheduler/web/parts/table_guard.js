// A table opens and closes its cell editor a moment after the key that asks for it. Keys typed meanwhile would be lost,
// or land in the wrong cell. They are held back, and typed again once the table is ready. They never outlast a click.
window.cellGuard ??= (() => {
  const held = [];
  let timer = null; // set while keys are held back
  const inEditor = (element) => element.closest?.(".gdg-clip-region");
  const inTable = (element) => element.closest?.('[data-testid="stDataFrame"] canvas');
  const isLetter = (event) => event.key.length == 1;

  const giveUp = () => {
    clearTimeout(timer);
    timer = null;
    held.length = 0;
  };
  const hasLeft = (focused = document.activeElement) => focused != document.body && !inTable(focused) && !inEditor(focused);
  const waitFor = (isReady, isInVain = hasLeft) => {
    const deadline = performance.now() + 3000;
    const poll = () => {
      if (isInVain() || performance.now() > deadline) giveUp();
      else timer = isReady() ? setTimeout(typeHeldKeys, 30) : setTimeout(poll, 10);
    };
    timer = setTimeout(poll, 0);
  };
  // A clicked table takes the focus with its next frame, even from an editor that a key has opened meanwhile.
  const waitForTheClickedTable = () => {
    let hasDrawn = false;
    requestAnimationFrame(() => requestAnimationFrame(() => (hasDrawn = true)));
    waitFor(() => hasDrawn && (inTable(document.activeElement) || inEditor(document.activeElement)), () => hasDrawn && hasLeft());
  };
  const waitIfNeeded = (event, target) => {
    const hasClosed = () => inTable(document.activeElement) && !document.querySelector(".gdg-clip-region");
    if (inEditor(target) && !isLetter(event)) waitFor(hasClosed);
    // The table takes a letter only if it opens an editor for it, which it does not in a read-only cell.
    else if (inTable(target) && isLetter(event)) waitFor(() => inEditor(document.activeElement), () => hasLeft() || !event.defaultPrevented);
  };
  const typeHeldKeys = () => {
    clearTimeout(timer);
    timer = null;
    while (held.length && timer === null) {
      const [{ key, keyCode }, target] = [held.shift(), document.activeElement];
      const event = new KeyboardEvent("keydown", { key, keyCode, bubbles: true, cancelable: true });
      if (isLetter(event) && target.matches("input, textarea")) document.execCommand("insertText", false, key);
      else target.dispatchEvent(event);
      waitIfNeeded(event, target);
    }
  };

  return (event) => {
    if (event.type == "pointerdown") {
      if (inEditor(document.activeElement)) typeHeldKeys(); // the rest of this cell's text
      return giveUp();
    }
    if (event.type == "pointerup") {
      if (event.target.closest?.(".dvn-scroller")) waitForTheClickedTable();
      return;
    }
    const endsCell = ["Enter", "Tab"].includes(event.key) && !event.shiftKey;
    if (!event.isTrusted || event.ctrlKey || event.metaKey || event.altKey || !event.key || !(isLetter(event) || endsCell)) return;
    if (timer === null) return waitIfNeeded(event, event.target);
    event.stopPropagation();
    event.preventDefault();
    held.push(event);
  };
})();
for (const type of ["keydown", "pointerdown", "pointerup"]) window.addEventListener(type, window.cellGuard, true);

// An edit can bring a message above its table. The page scrolls along, so that the next click still meets its row.
window.rowGuard ??= (() => {
  let table = null;
  let onScreen = 0; // the table's top, where it is to stay
  let onPage = 0; // the same, counted from the top of the page
  const page = () => table.closest('[data-testid="stMain"]');
  const top = () => table.getBoundingClientRect().top;
  const observer = new ResizeObserver(() => {
    if (!table?.isConnected) return;
    page().scrollTop += top() - onScreen;
    onPage = top() + page().scrollTop;
  });

  return (event) => {
    if (event.type == "pointerdown" && !event.target.closest?.(".gdg-clip-region")) {
      table = event.target.closest?.('[data-testid="stMain"] [data-testid="stDataFrame"]');
      observer.disconnect();
      if (table) observer.observe(table.closest('[data-testid="stMainBlockContainer"]'));
    }
    if (!table?.isConnected) return;
    // A scroll can be reported after a shift that the observer has yet to undo.
    const hasShifted = Math.abs(top() + page().scrollTop - onPage) >= 1;
    if (event.type == "pointerdown" || !hasShifted) onScreen = top();
    onPage = top() + page().scrollTop;
  };
})();
for (const type of ["pointerdown", "scroll"]) window.addEventListener(type, window.rowGuard, true);
