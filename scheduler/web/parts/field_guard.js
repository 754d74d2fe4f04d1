// Streamlit keeps a field's last valid value while it shows another as wrong. A click must not act on the old one.
window.fieldGuard ??= (event) => {
  if (!event.target.closest?.('[class*="st-key-action-"] button')) return;
  const isWrong = (field) => field.offsetParent && (field.ariaInvalid == "true" || field.validity?.rangeUnderflow || field.validity?.rangeOverflow);
  const wrong = [...document.querySelectorAll('input[type="number"], [aria-invalid="true"]')].find(isWrong);
  if (!wrong) return;
  event.stopPropagation();
  event.preventDefault();
  wrong.scrollIntoView({ block: "nearest" });
  wrong.focus();
  wrong.reportValidity?.();
};
window.addEventListener("click", window.fieldGuard, true);

// A list forgets what was typed into it unless Enter follows. Leaving it picks the choice that the text names.
// If the text names none, a click on a button must not act on the old choice.
window.choiceGuard ??= (() => {
  let typedInto = null;
  let isBlocking = false; // until the next key or click
  const choiceNamedIn = (field) => {
    const list = document.getElementById(field.getAttribute("aria-controls"));
    const options = [...(list?.querySelectorAll('[role="option"]:is([data-key], [id^="react-select"]):not([data-key^="__"])') ?? [])];
    const typed = field.value.trim().toLowerCase();
    const matches = options.filter((option) => option.textContent.toLowerCase().includes(typed));
    return matches.length == 1 ? matches[0] : matches.find((option) => option.textContent.toLowerCase() == typed);
  };
  const leave = (target) => {
    const choice = choiceNamedIn(typedInto);
    isBlocking = !choice && Boolean(target.closest?.('[class*="st-key-action-"] button'));
    if (!isBlocking) typedInto = null;
    if (choice && choice.ariaSelected != "true") choice.click();
  };

  return (event) => {
    if (!event.isTrusted) return;
    const { type, key, target } = event;
    if (type != "mousedown" && type != "click") isBlocking = false;
    if (type == "input") typedInto = target.role == "combobox" ? target : null;
    // A table's cell opens its list with the first letter in it, and takes Tab as it does Enter.
    if (document.activeElement.closest(".glide-select")) typedInto = type == "pointerdown" ? document.activeElement : null;
    const isChoosing = ["Enter", "Escape", "ArrowUp", "ArrowDown"].includes(key) || target.closest?.('[role="listbox"]');
    if (isChoosing) typedInto = null;
    const isLeaving = key == "Tab" || (type == "pointerdown" && !typedInto?.parentElement?.contains(target));
    if (isLeaving && typedInto == document.activeElement && typedInto.value.trim()) leave(target);
    if (!isBlocking) return;
    event.stopImmediatePropagation();
    event.preventDefault();
  };
})();
for (const type of ["input", "keydown", "pointerdown", "mousedown", "click"]) window.addEventListener(type, window.choiceGuard, true);

// A field sends its value a moment after it is left. That would overtake a quick tap on a link, and undo it.
// A download must also wait for the page to be drawn with that value.
window.linkGuard ??= (event) => {
  const isField = event.target.matches?.('input, textarea, [role="spinbutton"]');
  if (event.type == "focusout" && isField) window.fieldLeftAt = event.timeStamp;
  if (event.type != "click" || !event.isTrusted || event.ctrlKey || event.metaKey) return;
  const link = event.target.closest?.("a[href]");
  const download = event.target.closest?.('[data-testid="stDownloadButton"] button');
  const sinceTyping = event.timeStamp - window.fieldLeftAt;
  if (!(link && sinceTyping < 150) && !(download && sinceTyping < 2000)) return;
  event.stopPropagation();
  event.preventDefault();
  const clickWhenReady = () => {
    const isRunning = document.querySelector('[data-testid="stApp"][data-test-script-state="running"]');
    if (download && isRunning && performance.now() - event.timeStamp < 5000) setTimeout(clickWhenReady, 50);
    else (link ?? download).click();
  };
  setTimeout(clickWhenReady, 200);
};
for (const type of ["focusout", "click"]) window.addEventListener(type, window.linkGuard, true);

// A link sends no fields, so its answer puts the stored values back, over whatever was typed meanwhile.
// The open page's own link therefore uses Streamlit's rerun key, which sends them.
window.ownLinkGuard ??= (event) => {
  const link = event.target.closest?.('a[aria-current="page"]');
  if (!link || event.defaultPrevented || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.stopPropagation();
  event.preventDefault();
  const pressKey = (target, key, keyCode) => {
    for (const type of ["keydown", "keyup"]) target.dispatchEvent(new KeyboardEvent(type, { key, keyCode, bubbles: true }));
  };
  if (link.role == "menuitem") pressKey(link, "Escape", 27);
  pressKey(document.body, "r", 82);
};
window.addEventListener("click", window.ownLinkGuard, true);

// Only the browser knows how close two clicks were. The server may see the second long after the first.
window.doubleClickGuard ??= (event) => {
  if (event.defaultPrevented || !event.target.closest?.('[class*="st-key-action-"] button')) return;
  const first = window.lastActionClick;
  const isNear = first && Math.hypot(event.clientX - first.clientX, event.clientY - first.clientY) < 8;
  window.lastActionClick = event;
  if (event.detail > 1 || (isNear && event.timeStamp - first.timeStamp < 500)) event.stopPropagation();
};
window.addEventListener("click", window.doubleClickGuard, true);
