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
