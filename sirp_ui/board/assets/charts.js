// The map and a site's stock. Plotly is large, so the rest of the page does not wait for it.
import { about, button, chosenStop, DAY, fill, make, moment, state, vehicleName } from "./parts.js";
import { ask, choose } from "./server.js";
import { isAtRisk, riskWords } from "./sites.js";

const TILE_PIXELS = 256;
const DEEPEST_ZOOM = 18;
let plotly;
let turn = 0;

// Plotly would read a number in the browser's time zone.
const asDates = (times) => times.map((time) => new Date(time).toISOString().slice(0, -1));

function drawTiles() {
  const { world } = state.view.places;
  const { tiles, attribution } = state.plans.board;
  if (!(tiles && world)) return;
  const [[west, east], [south, north]] = ["xaxis", "yaxis"].map((axis) => byId("map").layout[axis].range);
  const pixels = byId("map").clientWidth / (east - west);
  const zoom = Math.max(0, Math.min(DEEPEST_ZOOM, Math.round(Math.log2((world.size * pixels) / TILE_PIXELS))));
  const count = 2 ** zoom;
  const size = world.size / count;
  const images = [];
  for (let x = Math.floor((west - world.left) / size); world.left + x * size < east; x++) {
    for (let y = Math.max(0, Math.floor((world.top - north) / size)); y < count && world.top - y * size > south; y++) {
      const src = tiles.replace("{z}", zoom).replace("{x}", ((x % count) + count) % count).replace("{y}", y);
      const [left, top, width] = [world.left + x * size - west, north - world.top + y * size, size].map((km) => `${km * pixels}px`);
      images.push(make("img", { src, alt: "", style: { left, top, width } }));
    }
  }
  fill(byId("tiles"), images);
  fill(byId("credit"), attribution);
}

async function drawMap() {
  const { places, tours, index, risks, region } = state.view;
  const riskOf = new Map(risks.map((risk) => [index.get(risk.site_id), risk]));
  const roads = new Map(places.roads.map(({ path, points }) => [JSON.stringify(path.slice(1, -1)), points]));
  const focus = state.site ? chosenStop()?.tour.vehicle : state.vehicle;
  const routes = tours.filter((tour) => tour.period === state.period).flatMap((tour) => tour.full.map((_, trip) => {
    const numbers = tour.stops.flatMap((stop, number) => (stop.action === "deliver" && stop.trip === trip ? number : []));
    const before = trip ? tour.stops.slice(numbers[0] - 1, numbers[0]) : [tour.stops.at(-1), ...tour.stops.slice(0, numbers[0])];
    const path = [...before, ...tour.stops.slice(numbers[0], numbers.at(-1) + 2)].map((stop) => index.get(stop.site));
    return {
      name: vehicleName(tour.vehicle),
      path: path.filter((site, number) => site !== path[number - 1]),
      roads: roads.get(JSON.stringify(numbers.map((number) => tour.stops[number].site))),
      colour: colour(tour.vehicle - 1),
      focused: tour.vehicle === focus,
    };
  }));
  const hover = (site) => {
    const risk = riskOf.get(site);
    const facts = [risk?.dry_at && `empty ${moment(risk.dry_at)}`, risk && riskWords(risk)[0]];
    return [`<b>${plain(places.id[site])}</b> ${plain(places.name[site])}`, ...facts].filter(Boolean).join("<br>");
  };
  const halo = { color: INK, symbol: "circle-open", size: 29, line: { width: 2.5 } };
  const isNew = !byId("map").layout;
  await drawRoutes(places, routes, {
    hover,
    flagged: (site) => riskOf.has(site) && isAtRisk(riskOf.get(site)),
    extra: state.site ? [{ ...pointsOf(places, [index.get(state.site)]), mode: "markers", marker: halo, hoverinfo: "skip" }] : [],
    layout: { uirevision: region, dragmode: "pan", plot_bgcolor: "#0000", paper_bgcolor: "#0000", xaxis: { visible: !(state.plans.board.tiles && places.world) } },
    config: { scrollZoom: true },
  });
  drawTiles();
  if (!isNew) return;
  const resizing = new ResizeObserver((panes) => panes.forEach(({ target }) => target.layout && Plotly.Plots.resize(target)));
  for (const id of ["map", "stock"]) resizing.observe(byId(id));
  byId("map").on("plotly_relayout", drawTiles);
  byId("map").on("plotly_click", ({ points: [{ customdata: site }] }) => state.view.places.depot[site] || choose({ site: state.view.places.id[site] }));
}

async function drawStock() {
  const { products, risks, periods, period } = state.view;
  const site = state.site ?? risks[0].site_id;
  const mine = ++turn;
  const tanks = await ask("stock", { site });
  if (mine !== turn) return;
  const driest = risks.find((risk) => risk.site_id === site).product;
  const named = (name) => tanks.find(({ product }) => products[product].name === name);
  const tank = (state.tank?.site === site && named(state.tank.name)) || named(driest) || tanks[0];
  const tab = ({ product }) => Object.assign(button(products[product].name, () => {
    state.tank = { site, name: products[product].name };
    drawStock();
  }), { ariaPressed: product === tank.product });
  fill(byId("stock-title"), `Stock at ${site}`, products[tank.product].unit && make("span.quiet", {}, ` (${products[tank.product].unit})`));
  byId("stock-title").title = about(site, "name");
  fill(byId("tanks"), products[0].name && tanks.map(tab));
  const first = tank.past.x[0] ?? tank.times[0];
  const last = tank.times.at(-1);
  const [x, ends] = [tank.times, [first, last]].map(asDates);
  const [x0, x1] = asDates([periods[state.period - 1].start, periods[state.period]?.start ?? last]);
  const bars = { type: "bar", width: (last - first) / 45, marker: { color: colour(1), opacity: 0.55 } };
  await draw("stock", [
    { ...bars, x: asDates(tank.deliveries.x), y: tank.deliveries.y, name: "delivery" },
    { ...PAST, x: asDates(tank.past.x), y: tank.past.y, mode: "lines", name: "past" },
    ...band(tank.low_stock, tank.high_stock, "90% range", 0.18, x),
    { x, y: tank.expected_stock, name: "expected", mode: "lines", line: { color: colour(0), width: 2 } },
    { ...LIMIT, x: ends, y: [tank.capacity, tank.capacity], name: "capacity" },
    { ...LIMIT, x: ends, y: ends.map(() => tank.reserve || null), name: "reserve", line: { ...LIMIT.line, color: RED } },
  ].filter(hasPoints), {
    margin: { l: 36, r: 8, t: 4, b: 24 },
    showlegend: false,
    dragmode: false,
    shapes: [{ type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, layer: "below", fillcolor: "#f3f5f8", line: { width: 0 } }],
    xaxis: { type: "date", range: asDates([first - bars.width, last]), tickformat: last - first > 12 * DAY ? "%-d %b" : "%a %-d", tickangle: 0, nticks: 6, hoverformat: period === "day" ? "%a %-d %b %H:%M" : "%-d %b %Y" },
    yaxis: { rangemode: "tozero" },
  });
}

export async function drawCharts() {
  plotly ??= new Promise((resolve) => document.head.append(make("script", { src: "plotly/plotly.min.js", onload: resolve })));
  await plotly;
  await Promise.all([drawMap(), drawStock()]);
  document.body.dataset.ready = "true";
}
