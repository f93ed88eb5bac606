// The charts and the map that reports and the board share. The page gives PALETTE.
const byId = (id) => document.getElementById(id);
const INK = "#1c2733";
const SLATE = "#5b6875";
const GREY = "#aab4c0";
const RED = "#c0392b";
const ORANGE = "#e8701a";
const PAST = { mode: "lines+markers", line: { color: SLATE, width: 1.3 }, marker: { size: 3 } };
const LIMIT = { mode: "lines", line: { color: GREY, dash: "dash", width: 1.5 } };
const CROWDED_FROM = 150;
const NUMBERED_STOP_SIZE = 17;
const MOST_NUMBERED_STOPS = 45;

const colour = (index) => PALETTE[index % PALETTE.length];
const number = (value) => value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 10 ? 2 : 1 });
const percent = (share) => `${Math.round(100 * share)}%`;
const hasPoints = (trace) => trace.y.some((value) => value !== null);
// Plotly reads tags in its labels, so users' text goes through this first.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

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

function band(low, high, name, opacity, x) {
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  return [
    { ...edge, y: low, showlegend: false },
    { ...edge, y: high, name, fill: "tonexty", fillcolor: `rgba(37, 99, 168, ${opacity})` },
  ];
}

const markSizes = (places) => (places.id.length > CROWDED_FROM
  ? { site: 4, stop: 6, ring: 9, arrow: 7, arrowGap: 1, line: 1.4 }
  : { site: 9, stop: 9, ring: 23, arrow: 11, arrowGap: 5, line: 2.2 });

const pointsOf = (places, sites) => ({
  x: sites.map((site) => places.x[site]),
  y: sites.map((site) => places.y[site]),
  customdata: sites,
});

// `places` has lists of id, x, y and depot, and a site is a position in those. A route has a name, a path of sites, a
// colour and perhaps roads. Those that are `focused` are brought forward, and the `flagged` sites get a ring.
function drawRoutes(places, routes, { hover, flagged, extra = [], layout = {}, config = {} }) {
  const sizes = markSizes(places);
  const placed = (sites) => sites.filter((site) => places.x[site] !== null);
  const dots = (sites, marker) => (
    { ...pointsOf(places, sites), mode: "markers", marker, hovertext: sites.map(hover), hoverinfo: "text" });
  const fewStops = routes.flatMap((route) => route.path).length <= MOST_NUMBERED_STOPS;
  const hasFocus = routes.some((route) => route.focused);
  const depotLegs = [];
  const lines = [];
  const markers = [];
  for (const { name, colour: color, roads, focused, ...route } of routes) {
    const opacity = focused || !hasFocus ? 1 : 0.2;
    const path = placed(route.path);
    // With many vehicles, the legs to and from the depot would hide the rest.
    const whole = focused || routes.length <= PALETTE.length || roads;
    if (!whole) depotLegs.push(...path.slice(0, 2), null, ...path.slice(-2), null);
    const points = roads ? { x: roads[0], y: roads[1] } : pointsOf(places, whole ? path : path.slice(1, -1));
    lines.push({ ...points, mode: "lines", hoverinfo: "skip", opacity, line: { color, width: focused ? 2.2 : sizes.line } });

    const stops = path.filter((site) => !places.depot[site]);
    const numbered = focused || fewStops;
    markers.push({
      ...dots(stops, { color, size: numbered ? NUMBERED_STOP_SIZE : sizes.stop }),
      mode: numbered ? "markers+text" : "markers",
      opacity,
      text: stops.map((_, stop) => String(stop + 1)),
      textfont: { color: "#fff", size: 10 },
      hovertext: stops.map((site, stop) => `${hover(site)}<br>${plain(name)}, stop ${stop + 1}`),
    });
  }
  const visited = new Set(routes.flatMap((route) => route.path));
  const sites = placed(places.id.map((_, site) => site));
  const ring = { color: RED, symbol: "circle-open", size: sizes.ring, line: { width: 1.5 } };
  const traces = [
    dots(sites.filter((site) => !places.depot[site] && !visited.has(site)), { color: GREY, size: sizes.site }),
    { ...pointsOf(places, depotLegs), mode: "lines", hoverinfo: "skip", line: { color: "#d5dbe3", width: 1 } },
    ...lines,
    ...markers,
    ...extra,
    { ...dots(sites.filter(flagged), ring), hoverinfo: "skip" },
    dots(sites.filter((site) => places.depot[site]), { color: INK, symbol: "square", size: 14 }),
  ];
  const axis = {
    ticksuffix: " km",
    ticklabelposition: "inside",
    tickfont: { color: GREY, size: 10 },
    automargin: false,
    gridcolor: "#e9edf2",
    ...layout.xaxis,
  };
  return draw("map", traces, {
    showlegend: false,
    hovermode: "closest",
    uirevision: "kept",
    plot_bgcolor: "#f7f9fb",
    margin: { l: 0, r: 0, t: 0, b: 0 },
    ...layout,
    xaxis: axis,
    yaxis: { ...axis, scaleanchor: "x" },
  }, { showTips: false, ...config });
}
