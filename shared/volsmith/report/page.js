// Draws the figures that the page holds as JSON, and works its menus and tables.
"use strict";

const AXIS = {
  gridcolor: "#e9ecf0",
  zerolinecolor: "#aab1bb",
  automargin: true,
  ticklabelstandoff: 4,
  title: { standoff: 10 },
};
const TEMPLATE = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1b2430" },
    margin: { l: 60, r: 12, t: 28, b: 44 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hoverlabel: { namelength: -1 },
    modebar: { orientation: "v" },
    xaxis: { ...AXIS, zeroline: false },
    yaxis: AXIS,
  },
};
const CONFIG = {
  responsive: true,
  displaylogo: false,
  scrollZoom: false,
  modeBarButtons: [["toImage", "zoomIn2d", "zoomOut2d", "autoScale2d"]],
};

const hasWebGl = Boolean(document.createElement("canvas").getContext("webgl"));
const choices = { across: "strike", relief: hasWebGl ? "surface" : "map" };
const specs = new WeakMap();

function unpack(_key, value) {
  if (value?.singles === undefined) return value;
  const bytes = Uint8Array.from(atob(value.singles), (letter) => letter.charCodeAt(0));
  const flat = Array.from(new Float32Array(bytes.buffer), (x) => (Number.isNaN(x) ? null : x));
  if (value.shape.length === 1) return flat;
  const [rows, width] = value.shape;
  return Array.from({ length: rows }, (_, row) => flat.slice(row * width, (row + 1) * width));
}

// A smile's layout has its forward as `meta`, and so has any trace with a forward of its own.
function byLogMoneyness({ data, layout }) {
  const convert = (strikes, forward) => strikes?.map((x) => (x ? Math.log(x / forward) : null));
  for (const trace of data) trace.x = convert(trace.x, trace.meta?.forward ?? layout.meta.forward);
  layout.xaxis.range = convert(layout.xaxis.range, layout.meta.forward);
  layout.xaxis.title.text = "Log-moneyness, ln(strike ÷ forward)";
  for (const shape of layout.shapes ?? []) shape.x0 = shape.x1 = 0;
}

function inRelief({ data, layout }) {
  const light = { ambient: 0.9, diffuse: 0.25, specular: 0 };
  Object.assign(data[0], { type: "surface", lighting: light, showscale: false });
  const { xaxis, yaxis } = layout;
  layout.scene = { ...layout.meta.scene, xaxis, yaxis };
  layout.margin = { l: 0, r: 0, t: 0, b: 0 };
  delete layout.xaxis;
  delete layout.yaxis;
}

function withTimes({ data, layout }) {
  const format = layout.yaxis.hoverformat ?? ".5~g";
  for (const trace of data.filter(({ hoverinfo }) => hoverinfo !== "skip")) {
    trace.text = layout.meta.times;
    trace.hovertemplate = `%{text}<br>%{y:${trace.yaxis ? ".6~g" : format}}`;
  }
}

function draw(plot) {
  if (!specs.has(plot)) specs.set(plot, plot.firstElementChild.textContent);
  const figure = JSON.parse(specs.get(plot), unpack);
  const { meta } = figure.layout;
  if (meta?.forward && choices.across === "moneyness") byLogMoneyness(figure);
  if (meta?.scene && choices.relief === "surface") inRelief(figure);
  if (meta?.times) withTimes(figure);
  Plotly.newPlot(plot, figure.data, { template: TEMPLATE, ...figure.layout }, CONFIG);
}

const comingIntoView = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      if (!isIntersecting) continue;
      comingIntoView.unobserve(target);
      draw(target);
    }
  },
  { rootMargin: "600px" },
);

function watchPlots(root) {
  for (const plot of root.querySelectorAll(".plot")) comingIntoView.observe(plot);
}

function setUpSwitcher(switcher) {
  const menu = switcher.querySelector("select");
  const view = switcher.querySelector(".view");
  const show = () => {
    const wasOpen = view.querySelector("details")?.open;
    for (const plot of view.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
    const template = switcher.querySelectorAll("template")[menu.selectedIndex];
    view.replaceChildren(document.importNode(template.content, true));
    if (wasOpen) view.querySelector("details")?.setAttribute("open", "");
    watchPlots(view);
  };
  menu.selectedIndex = Number(menu.dataset.first);
  menu.addEventListener("change", show);
  for (const button of switcher.querySelectorAll("[data-step]")) {
    button.addEventListener("click", () => {
      const next = menu.selectedIndex + Number(button.dataset.step);
      menu.selectedIndex = (next + menu.length) % menu.length;
      show();
    });
  }
  show();
}

function setUpChoice(menu) {
  menu.value = choices[menu.dataset.choice];
  menu.disabled = menu.dataset.choice === "relief" && !hasWebGl;
  menu.addEventListener("change", () => {
    choices[menu.dataset.choice] = menu.value;
    watchPlots(menu.closest("section"));
  });
}

function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const body = heading.closest("table").tBodies[0];
  const key = (row) => {
    const text = row.cells[heading.cellIndex].textContent;
    if (heading.classList.contains("text")) return text;
    const value = parseFloat(text.replaceAll(",", ""));
    return Number.isNaN(value) ? sign * Infinity : value;
  };
  const rows = Array.from(body.rows, (row) => [key(row), row]);
  rows.sort(([a], [b]) => sign * ((a > b) - (a < b)));
  body.replaceChildren();
  for (const [, row] of rows) body.append(row);
}

function filterRows(box) {
  const wanted = box.value.toLowerCase();
  for (const row of box.closest("section").querySelectorAll("tbody tr")) {
    row.hidden = !row.textContent.toLowerCase().includes(wanted);
  }
}

document.addEventListener("click", (event) => {
  if (event.target.matches("th")) sortBy(event.target);
  // In a notebook's frame, following an anchor would load the notebook itself.
  if (event.target.matches("nav a")) {
    event.preventDefault();
    document.querySelector(event.target.getAttribute("href")).scrollIntoView();
  }
});
document.addEventListener("input", (event) => {
  if (event.target.matches("input[type=search]")) filterRows(event.target);
});
document.querySelectorAll("[data-choice]").forEach(setUpChoice);
watchPlots(document);
document.querySelectorAll(".switcher").forEach(setUpSwitcher);
