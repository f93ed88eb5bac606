const SITES = DATA.sites;
const INDEX = new Map(SITES.id.map((id, index) => [id, index]));
const ALL = SITES.id.map((_, index) => index);
// A series is one product at one site.
const SERIES = DATA.series;
const SERIES_OF = ALL.map(() => []);
SERIES.site.forEach((site, series) => SERIES_OF[site].push(series));
const UNITS = new Map(DATA.units);

const CROWDED = ALL.length > 150;
const SIZES = CROWDED
  ? { site: 4, stop: 6, ring: 9, arrow: 7, arrowGap: 1, line: 1.4 }
  : { site: 9, stop: 9, ring: 23, arrow: 11, arrowGap: 5, line: 2.2 };
const NUMBERED_STOP_SIZE = 17;
const MOST_NUMBERED_STOPS = 45;
const NOTABLE_CHANCE = 0.05;

const label = (site) => [SITES.id[site], SITES.name[site]].filter(Boolean).join(" ");
const withPlace = (sites) => sites.filter((site) => SITES.x[site] !== null);
const sitesOf = (ids) => withPlace(ids.map((id) => INDEX.get(id)));
const pointsOf = (sites) => ({
  x: sites.map((site) => SITES.x[site]),
  y: sites.map((site) => SITES.y[site]),
  customdata: sites,
});

function outlook(series, day) {
  const of = (name) => SERIES[name][series][day];
  const product = SERIES.product[series];
  const amount = (name) => plain(`${number(of(name))} ${UNITS.get(product)}`.trim());
  const facts = [
    of("delivery") > 0 && `deliver ${amount("delivery")}`,
    of("expected_stock") !== null && `closing stock about ${amount("expected_stock")}`,
    of("stockout_probability") > 0 && `${percent(of("stockout_probability"))} chance of running short`,
    of("transfer_probability") > 0 && `${percent(of("transfer_probability"))} chance of needing a transfer`,
  ].filter(Boolean);
  return product && facts.length ? `${plain(product)}: ${facts.join(", ")}` : facts.join("<br>");
}

function hoverText(site, day) {
  const outlooks = SERIES_OF[site].map((series) => outlook(series, day));
  return [`<b>${plain(label(site))}</b>`, ...outlooks].filter(Boolean).join("<br>");
}

function dots(sites, day, marker) {
  const hovertext = sites.map((site) => hoverText(site, day));
  return { ...pointsOf(sites), mode: "markers", marker, hovertext, hoverinfo: "text" };
}

function routeTraces(day, focus) {
  const { routes } = DATA.days[day];
  const fewStops = routes.flatMap((route) => route.path).length <= MOST_NUMBERED_STOPS;
  const depotLegs = [];
  const lines = [];
  const markers = [];
  routes.forEach((route, index) => {
    const focused = index === focus;
    const opacity = focus === null || focused ? 1 : 0.15;
    const path = sitesOf(route.path);
    // With many vehicles, the legs to and from the depot would hide the rest.
    const whole = focused || routes.length <= PALETTE.length || route.roads;
    if (!whole) depotLegs.push(...path.slice(0, 2), null, ...path.slice(-2), null);
    const points = route.roads ? { x: route.roads[0], y: route.roads[1] } : pointsOf(whole ? path : path.slice(1, -1));
    const line = { color: colour(index), width: focused ? 2.2 : SIZES.line };
    lines.push({ ...points, mode: "lines", hoverinfo: "skip", opacity, line });

    const stops = path.filter((site) => !SITES.depot[site]);
    const numbered = focused || fewStops;
    markers.push({
      ...dots(stops, day, { color: colour(index), size: numbered ? NUMBERED_STOP_SIZE : SIZES.stop }),
      mode: numbered ? "markers+text" : "markers",
      opacity,
      text: stops.map((_, stop) => String(stop + 1)),
      textfont: { color: "#fff", size: 10 },
      hovertext: stops.map((site, stop) => `${hoverText(site, day)}<br>${plain(route.name)}, stop ${stop + 1}`),
    });
  });
  const faint = { ...pointsOf(depotLegs), mode: "lines", hoverinfo: "skip", line: { color: "#d5dbe3", width: 1 } };
  return [faint, ...lines, ...markers];
}

function transferTraces({ from_site, to_site, probability }) {
  const ends = sitesOf([from_site, to_site]);
  if (ends.length < 2) return [];
  return [{
    ...pointsOf(ends),
    mode: "lines+markers",
    hoverinfo: "skip",
    opacity: 0.45 + 0.55 * Math.min(1, probability),
    line: { color: ORANGE, width: 1.5 + 2 * probability, dash: "dot" },
    marker: { color: ORANGE, symbol: "arrow", angleref: "previous", size: [0, SIZES.arrow], standoff: SIZES.arrowGap },
  }];
}

// `focus` is the number of a route to bring forward.
function drawMap(day, focus = null) {
  const { routes, transfers } = DATA.days[day];
  const visited = new Set(routes.flatMap((route) => sitesOf(route.path)));
  const sites = withPlace(ALL);
  const mayRunShort = (series) => SERIES.stockout_probability[series][day] >= NOTABLE_CHANCE;
  const ring = { color: RED, symbol: "circle-open", size: SIZES.ring, line: { width: 1.5 } };
  const traces = [
    dots(sites.filter((site) => !SITES.depot[site] && !visited.has(site)), day, { color: GREY, size: SIZES.site }),
    ...routeTraces(day, focus),
    ...transfers.flatMap(transferTraces),
    { ...dots(sites.filter((site) => SERIES_OF[site].some(mayRunShort)), day, ring), hoverinfo: "skip" },
    dots(sites.filter((site) => SITES.depot[site]), day, { color: INK, symbol: "square", size: 14 }),
  ];
  const axis = {
    ticksuffix: " km",
    ticklabelposition: "inside",
    tickfont: { color: GREY, size: 10 },
    automargin: false,
    gridcolor: "#e9edf2",
  };
  const layout = {
    showlegend: false,
    hovermode: "closest",
    uirevision: "kept",
    plot_bgcolor: "#f7f9fb",
    margin: { l: 0, r: 0, t: 0, b: 0 },
    xaxis: axis,
    yaxis: { ...axis, scaleanchor: "x" },
  };
  return draw("map", traces, layout, { showTips: false });
}
