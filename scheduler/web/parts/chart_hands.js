// Lets a Plotly chart on the page be clicked and dragged, and keeps its time axis in view.
// A bar takes part if it has customdata. Dragging elsewhere still zooms.

const DRAG_PIXELS = 6;
const mounted = (window.chartHands ??= new Map());

export default function ({ data, setTriggerValue }) {
  const chart = () => document.querySelector(`.st-key-${data.chart} .js-plotly-plot`);
  // Streamlit calls this again whenever the data changes, and cleans up only at the end.
  mounted.get(data.chart)?.();
  const listening = new AbortController();
  const on = (type, handler) => window.addEventListener(type, handler, { capture: true, signal: listening.signal });
  const axis = overlay("height: 38px; font-size: 12px; line-height: 1.3");
  const ghost = overlay("border: 2px dashed #7b2ff7; background: rgba(123, 47, 247, 0.25); border-radius: 2px");
  let held = null;

  function barAt({ clientX: x, clientY: y, target }) {
    if (!chart()?.contains(target) || !target.classList.contains("nsewdrag")) return null;
    const near = [];
    for (const point of chart().querySelectorAll(".barlayer .point")) {
      const ident = point.parentNode.parentNode.__data__?.[0].trace.customdata?.[point.__data__.i];
      const box = ident && point.querySelector("path")?.getBoundingClientRect();
      const distance = box && Math.max(box.left - x, x - box.right, box.top - y, y - box.bottom);
      if (box && distance <= 3) near.push({ ident, box, distance });
    }
    return near.sort((one, other) => one.distance - other.distance)[0];
  }

  on("mousedown", (event) => {
    const bar = event.button === 0 && barAt(event);
    if (!bar) return;
    held = { ...bar, x: event.clientX, y: event.clientY, area: event.target.getBoundingClientRect() };
    event.stopPropagation();
    event.preventDefault();
  });

  const shift = (event) => [event.clientX - held.x, event.clientY - held.y];
  const isDrag = (event) => data.draggable && held.ident.startsWith("batch:") && Math.hypot(...shift(event)) > DRAG_PIXELS;

  on("mousemove", (event) => {
    if (held && isDrag(event)) {
      const [dx, dy] = shift(event);
      place(ghost, held.box.left + dx, held.box.top + dy, held.box.width, held.box.height);
    }
  });

  on("mouseup", (event) => {
    if (!held) return;
    const { xaxis, yaxis } = chart().layout;
    const action = { ident: held.ident, at: Date.now(), range: xaxis.range };
    if (isDrag(event)) {
      const value = (end) => (xaxis.type === "date" ? Date.parse(`${String(end).replace(" ", "T").padEnd(11, "T").padEnd(16, "00:00")}Z`) / 6e4 : end * 60);
      const [dx] = shift(event);
      action.minutes = Math.abs(dx) > DRAG_PIXELS ? (dx / held.area.width) * (value(xaxis.range[1]) - value(xaxis.range[0])) : 0;
      action.row = Math.round(yaxis.range[1] + ((event.clientY - held.area.top) / held.area.height) * (yaxis.range[0] - yaxis.range[1]));
    }
    held = null;
    ghost.style.display = "none";
    setTriggerValue("action", action);
  });

  on("scroll", () => {
    const area = chart()?.querySelector(".nsewdrag")?.getBoundingClientRect();
    const top = document.querySelector("header")?.getBoundingClientRect().bottom ?? 0;
    axis.style.display = "none";
    if (!area || area.top > top + 38 || area.bottom < top + 80) return;
    const page = getComputedStyle(document.querySelector(".stApp"));
    Object.assign(axis.style, { background: page.backgroundColor, color: page.color, fontFamily: page.fontFamily });
    place(axis, area.left - 30, top, area.width + 60, 38);
    axis.replaceChildren(
      ...[...chart().querySelectorAll(".xtick text")].map((tick) => {
        const box = tick.getBoundingClientRect();
        const label = document.createElement("div");
        label.innerText = tick.children.length ? [...tick.children].map((line) => line.textContent).join("\n") : tick.textContent;
        label.style.cssText = `position: absolute; bottom: 2px; text-align: center; white-space: nowrap; left: ${box.left - area.left + 30}px`;
        return label;
      }),
    );
  });
  axis.className = "time-axis";

  const unmount = () => {
    listening.abort();
    axis.remove();
    ghost.remove();
  };
  mounted.set(data.chart, unmount);
  return unmount;
}

function overlay(style) {
  const element = document.body.appendChild(document.createElement("div"));
  element.style.cssText = `position: fixed; display: none; pointer-events: none; z-index: 999; ${style}`;
  return element;
}

function place(element, left, top, width, height) {
  Object.assign(element.style, { display: "block", left: `${left}px`, top: `${top}px`, width: `${width}px`, height: `${height}px` });
}
