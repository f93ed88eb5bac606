const DATA = JSON.parse(byId("data").textContent);
const MILLISECONDS_A_DAY = 864e5;

async function unpackPlotly() {
  const bytes = atob(byId("plotly").textContent);
  const packed = new Uint8Array(bytes.length);
  for (let index = 0; index < bytes.length; index++) packed[index] = bytes.charCodeAt(index);
  const script = document.createElement("script");
  const source = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  script.textContent = await new Response(source).text();
  document.head.append(script);
}

function dateAxis(dates) {
  const days = (new Date(dates.at(-1)) - new Date(dates[0])) / MILLISECONDS_A_DAY;
  return {
    type: "date",
    tickformat: days > 300 || DATA.period === "month" ? "%b %Y" : "%-d %b",
    hoverformat: { week: "week of %-d %b %Y", month: "%B %Y" }[DATA.period] ?? "%a %-d %b %Y",
    // Left to itself, Plotly puts ticks at noon on a short axis.
    ...(dates.length <= 8 && { tickvals: dates }),
  };
}

async function start(drawAll) {
  await unpackPlotly();
  await drawAll();
  // A chart is drawn for the screen's width, and a page has another.
  matchMedia("print").addEventListener("change", () => {
    for (const chart of document.querySelectorAll(".js-plotly-plot")) Plotly.relayout(chart, { autosize: true });
  });
  document.body.dataset.ready = "true";
}
