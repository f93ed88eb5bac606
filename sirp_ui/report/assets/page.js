const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);
const INK = "#1c2733";
const SLATE = "#5b6875";
const GREY = "#aab4c0";
const RED = "#c0392b";
const ORANGE = "#e8701a";
const MILLISECONDS_A_DAY = 864e5;

const colour = (index) => PALETTE[index % PALETTE.length];
const number = (value) => value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 10 ? 2 : 1 });
const percent = (share) => `${Math.round(100 * share)}%`;
const hasPoints = (trace) => trace.y.some((value) => value !== null);
// Plotly reads tags in its labels, so users' text goes through this first.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

async function unpackPlotly() {
  const bytes = atob(byId("plotly").textContent);
  const packed = new Uint8Array(bytes.length);
  for (let index = 0; index < bytes.length; index++) packed[index] = bytes.charCodeAt(index);
  const script = document.createElement("script");
  const source = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  script.textContent = await new Response(source).text();
  document.head.append(script);
}

function draw(id, traces, layout = {}, config = {}) {
  if (!byId(id)) return;
  const axis = { gridcolor: "#edf0f3", zeroline: false, automargin: true };
  return Plotly.react(id, traces, {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK },
    margin: { l: 44, r: 10, t: 30, b: 30 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    ...layout,
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, hoverformat: ",.1f", ...layout.yaxis },
  }, { responsive: true, displayModeBar: false, ...config });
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
  document.body.dataset.ready = "true";
}
