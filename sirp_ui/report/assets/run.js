let shownDay = 0;

function showDay(day) {
  shownDay = day;
  document.querySelectorAll("[data-day]").forEach((part) => { part.hidden = Number(part.dataset.day) !== day; });
  [...byId("days").children].forEach((button, index) => button.setAttribute("aria-pressed", index === day));
  return drawMap(day);
}

function drawLoads() {
  const { vehicles, load, share } = DATA.loads;
  const days = [...byId("days").children].map((button) => button.textContent);
  const columns = days.map((_, day) => day);
  const rows = vehicles.map((_, row) => row);
  const labelled = columns.filter((day) => day % Math.ceil(days.length / 7) === 0);
  const describe = (value, vehicle, day) => `${plain(vehicles[vehicle])}, ${days[day]}: ${number(value ?? 0)}`;
  const heatmap = {
    type: "heatmap",
    x: columns,
    y: rows,
    z: share,
    zmin: 0,
    zmax: 1,
    xgap: 3,
    ygap: 3,
    showscale: false,
    colorscale: [[0, "#e6eef8"], [1, colour(0)]],
    text: share.map((row) => row.map((value) => (value === null ? "" : percent(value)))),
    texttemplate: days.length <= 14 ? "%{text}" : "",
    hoverongaps: false,
    hoverinfo: "text",
    hovertext: load.map((row, vehicle) => row.map((value, day) => describe(value, vehicle, day))),
  };
  const bare = { ticks: "", showgrid: false, fixedrange: true };
  const inTwoLines = (day) => days[day].replace(/^(Week of|\S+) /, "$1<br>");
  return draw("loads", [heatmap], {
    height: 50 + rows.length * (rows.length > 6 ? 22 : 40),
    hovermode: "closest",
    margin: { l: 10, r: 10, t: 40, b: 4 },
    xaxis: { ...bare, side: "top", tickvals: labelled, ticktext: labelled.map(inTwoLines) },
    yaxis: { ...bare, tickvals: rows, ticktext: vehicles.map(plain), autorange: "reversed" },
  });
}

function drawProgress(region) {
  if (!DATA.progress.length) return;
  const { seconds, upper_bound, lower_bound } = DATA.progress[region];
  const marker = { size: seconds.length < 30 ? 7 : 3 };
  const steps = (name, y, color) => ({ x: seconds, y, name, mode: "lines+markers", marker, line: { shape: "hv", color } });
  const traces = [steps("best plan", upper_bound, colour(0)), steps("proven bound", lower_bound, colour(1))];
  const costs = upper_bound.filter((cost) => cost !== null);
  const best = costs.at(-1);
  const floor = Math.min(best, ...lower_bound.filter((bound) => bound !== null));
  return draw("progress", traces.filter(hasPoints), {
    showlegend: true,
    xaxis: { ticksuffix: " s", rangemode: "tozero" },
    // A first plan can cost many times the last, which would flatten all that follows.
    yaxis: best > 0 && costs[0] > 2 * best ? { range: [floor - 0.05 * best, 2 * best] } : {},
  });
}

start(async () => {
  await showDay(0);
  byId("map")?.on("plotly_click", (event) => jumpToSite(event.points[0].customdata));
  [...byId("days").children].forEach((button, day) => button.addEventListener("click", () => showDay(day)));
  let pending;
  const focusSoon = (route) => {
    clearTimeout(pending);
    pending = setTimeout(() => drawMap(shownDay, route), 120);
  };
  document.querySelectorAll("[data-route]").forEach((card) => {
    card.addEventListener("mouseenter", () => focusSoon(Number(card.dataset.route)));
    card.addEventListener("mouseleave", () => focusSoon(null));
  });
  document.addEventListener("click", (event) => {
    const link = event.target.dataset;
    if (link?.site !== undefined) jumpToSite(INDEX.get(link.site), link.product);
  });
  byId("site-choice").addEventListener("change", (event) => showSite(Number(event.target.value)));
  byId("product-choice").addEventListener("change", (event) => showSeries(Number(event.target.value)));
  byId("site-search").addEventListener("input", (event) => {
    const found = listSites(event.target.value);
    if (found.length) showSite(found[0]);
  });
  byId("region-choice")?.addEventListener("change", (event) => drawProgress(event.target.selectedIndex));

  const listed = listSites();
  const riskiest = document.querySelector("#risk [data-site]")?.dataset;
  const first = riskiest ? INDEX.get(riskiest.site) : listed.find((site) => !SITES.depot[site]);
  await Promise.all([showSite(first, riskiest?.product), drawLoads(), drawProgress(0)]);
});
