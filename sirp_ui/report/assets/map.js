const SITES = DATA.sites;
const INDEX = new Map(SITES.id.map((id, index) => [id, index]));
const ALL = SITES.id.map((_, index) => index);
// A series is one product at one site.
const SERIES = DATA.series;
const SERIES_OF = ALL.map(() => []);
SERIES.site.forEach((site, series) => SERIES_OF[site].push(series));
const UNITS = new Map(DATA.units);

const NOTABLE_CHANCE = 0.05;

const label = (site) => [SITES.id[site], SITES.name[site]].filter(Boolean).join(" ");
const sitesOf = (ids) => ids.map((id) => INDEX.get(id));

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

function transferTraces({ from_site, to_site, probability }) {
  const ends = sitesOf([from_site, to_site]);
  if (ends.some((site) => SITES.x[site] === null)) return [];
  const { arrow, arrowGap } = markSizes(SITES);
  return [{
    ...pointsOf(SITES, ends),
    mode: "lines+markers",
    hoverinfo: "skip",
    opacity: 0.45 + 0.55 * Math.min(1, probability),
    line: { color: ORANGE, width: 1.5 + 2 * probability, dash: "dot" },
    marker: { color: ORANGE, symbol: "arrow", angleref: "previous", size: [0, arrow], standoff: arrowGap },
  }];
}

// `focus` is the number of a route to bring forward.
function drawMap(day, focus = null) {
  const { routes, transfers } = DATA.days[day];
  const mayRunShort = (series) => SERIES.stockout_probability[series][day] >= NOTABLE_CHANCE;
  const drawn = (route, index) => ({ ...route, path: sitesOf(route.path), colour: colour(index), focused: index === focus });
  return drawRoutes(SITES, routes.map(drawn), {
    hover: (site) => hoverText(site, day),
    flagged: (site) => SERIES_OF[site].some(mayRunShort),
    extra: transfers.flatMap(transferTraces),
  });
}
