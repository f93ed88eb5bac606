const SITES = DATA.sites;
const INDEX = new Map(SITES.id.map((id, index) => [id, index]));
const ALL = SITES.id.map((_, index) => index);
const label = (site) => [SITES.id[site], SITES.name[site]].filter(Boolean).join(" ");
// A series is one product at one site.
const SERIES = DATA.series, UNITS = new Map(DATA.units);
const SERIES_OF = ALL.map(() => []);
SERIES.site.forEach((site, series) => SERIES_OF[site].push(series));

function outlook(series, day) {
  const of = (name) => SERIES[name][series][day], product = SERIES.product[series];
  const amount = (name) => plain(`${number(of(name))} ${UNITS.get(product)}`.trim());
  const facts = [
    of("delivery") > 0 && `deliver ${amount("delivery")}`,
    of("expected_stock") !== null && `closing stock about ${amount("expected_stock")}`,
    of("stockout_probability") > 0 && `${percent(of("stockout_probability"))} chance of running short`,
    of("transfer_probability") > 0 && `${percent(of("transfer_probability"))} chance of needing a transfer`,
  ].filter(Boolean);
  return product && facts.length ? `${plain(product)}: ${facts.join(", ")}` : facts.join("<br>");
}

// `focus` is the number of a route to bring forward.
function drawMap(day, focus = null) {
  const { routes, transfers } = DATA.days[day];
  const small = ALL.length > 150, numbered = (index) => index === focus || stopCount <= 45;
  const stopCount = routes.reduce((count, route) => count + route.path.length, 0);
  const placed = (sites) => sites.filter((site) => SITES.x[site] !== null);
  const at = (sites) => ({ x: sites.map((site) => SITES.x[site]), y: sites.map((site) => SITES.y[site]), customdata: sites });
  const about = (site) => [`<b>${plain(label(site))}</b>`, ...SERIES_OF[site].map((series) => outlook(series, day))].filter(Boolean).join("<br>");
  const dots = (sites, marker, more = {}) => ({ ...at(sites), mode: "markers", marker, hovertext: sites.map(about), hoverinfo: "text", ...more });

  const paths = routes.map((route) => placed(route.path.map((id) => INDEX.get(id))));
  const visited = new Set(paths.flat());
  const whole = (index) => index === focus || routes.length <= PALETTE.length || routes[index].roads;
  const line = (path, { roads }) => (roads ? { x: roads[0], y: roads[1] } : at(path));
  const opacity = (index) => (focus === null || focus === index ? 1 : 0.15);
  const lanes = transfers.map((move) => ({ ...move, ends: placed([INDEX.get(move.from_site), INDEX.get(move.to_site)]) }));
  const traces = [
    dots(placed(ALL.filter((site) => !SITES.depot[site] && !visited.has(site))), { color: GREY, size: small ? 4 : 9 }),
    // With many vehicles, the legs to and from the depot would hide the rest.
    { ...at(paths.flatMap((path, index) => (whole(index) ? [] : [...path.slice(0, 2), null, ...path.slice(-2), null]))),
      mode: "lines", hoverinfo: "skip", line: { color: "#d5dbe3", width: 1 } },
    ...paths.map((path, index) => ({
      ...line(whole(index) ? path : path.slice(1, -1), routes[index]), mode: "lines", hoverinfo: "skip", opacity: opacity(index),
      line: { color: colour(index), width: small && index !== focus ? 1.4 : 2.2 },
    })),
    ...paths.map((path, index) => {
      const stops = path.filter((site) => !SITES.depot[site]);
      return dots(stops, { color: colour(index), size: numbered(index) ? 17 : small ? 6 : 9 }, {
        mode: numbered(index) ? "markers+text" : "markers", opacity: opacity(index),
        text: stops.map((_, stop) => String(stop + 1)), textfont: { color: "#fff", size: 10 },
        hovertext: stops.map((site, stop) => `${about(site)}<br>${plain(routes[index].name)}, stop ${stop + 1}`),
      });
    }),
    ...lanes.filter((lane) => lane.ends.length === 2).map((lane) => ({
      ...at(lane.ends), mode: "lines+markers", hoverinfo: "skip", opacity: 0.45 + 0.55 * Math.min(1, lane.probability),
      line: { color: ORANGE, width: 1.5 + 2 * lane.probability, dash: "dot" },
      marker: { color: ORANGE, symbol: "arrow", angleref: "previous", size: [0, small ? 7 : 11], standoff: small ? 1 : 5 },
    })),
    dots(placed(ALL.filter((site) => SERIES_OF[site].some((series) => SERIES.stockout_probability[series][day] >= 0.05))),
      { color: RED, symbol: "circle-open", size: small ? 9 : 23, line: { width: 1.5 } }, { hoverinfo: "skip" }),
    dots(placed(ALL.filter((site) => SITES.depot[site])), { color: INK, symbol: "square", size: 14 }),
  ];
  const axis = { ticksuffix: " km", ticklabelposition: "inside", tickfont: { color: GREY, size: 10 }, automargin: false, gridcolor: "#e9edf2" };
  return draw("map", traces, {
    showlegend: false, hovermode: "closest", uirevision: "kept", plot_bgcolor: "#f7f9fb", margin: { l: 0, r: 0, t: 0, b: 0 },
    xaxis: axis, yaxis: { ...axis, scaleanchor: "x" },
  }, { showTips: false });
}
