// Draws each .chart from the figure in the script element that follows it.
"use strict";

const PIXELS_A_TICK = 90;

function draw(element) {
  // Figures name colours by the style sheet's variables, which Plotly cannot look up.
  const style = getComputedStyle(element);
  const { data, layout } = JSON.parse(element.nextElementSibling.textContent, (_, value) => {
    const variable = typeof value === "string" && value.match(/^var\((--[\w-]+)\)$/);
    return variable ? style.getPropertyValue(variable[1]).trim() : value;
  });
  layout.width = element.clientWidth;
  layout.height = element.clientHeight;
  const periods = layout.xaxis.categoryarray;
  if (periods) {
    layout.xaxis.dtick = Math.ceil((periods.length * PIXELS_A_TICK) / (layout.width - 50));
  }
  Plotly.newPlot(element, data, layout, { displayModeBar: false });
}

const charts = document.querySelectorAll(".chart");
const resizing = new ResizeObserver((changes) => changes.forEach(({ target }) => draw(target)));
charts.forEach((element) => resizing.observe(element));
for (const medium of ["(prefers-color-scheme: dark)", "print"]) {
  matchMedia(medium).addEventListener("change", () => charts.forEach(draw));
}
