// Without a product, the one on show stays if this site has it.
function showSite(site, product = "") {
  const own = SERIES_OF[site];
  const wanted = product || SERIES.product[byId("product-choice").value];
  byId("site-choice").value = site;
  byId("product-choice").replaceChildren(...own.map((series) => new Option(SERIES.product[series], series)));
  return showSeries(own.find((series) => SERIES.product[series] === wanted) ?? own[0]);
}

function showLedger(series) {
  const columns = ["opening", "delivered", "received", "sent", "sold", "adjustment", "closing"];
  const rows = SERIES.ledger_labels.flatMap((date, period) => {
    const of = (name) => SERIES.ledger[name][series][period];
    const row = document.createElement("tr");
    if (of("closing") === null) return [];
    row.insertCell().textContent = date;
    for (const name of columns) {
      const shown = of(name) || name === "opening" || name === "closing";
      Object.assign(row.insertCell(), { className: "n", textContent: shown ? number(of(name)) : "" });
    }
    const remarks = [of("counted") && "counted", of("demand_estimated") && "sales estimated"];
    Object.assign(row.insertCell(), { className: "quiet", textContent: remarks.filter(Boolean).join(", ") });
    return [row];
  });
  byId("ledger").hidden = !rows.length;
  byId("ledger").querySelector("tbody").replaceChildren(...rows);
}

function pastStock(series) {
  const of = (name) => SERIES.ledger[name][series];
  const x = SERIES.ledger_dates;
  if (!SERIES.ledger || of("closing").every((stock) => stock === null)) return [];
  const counts = of("closing").map((stock, period) => (of("counted")[period] ? stock : null));
  return [
    { ...PAST, x, y: of("closing"), name: "ledger" },
    {
      x,
      y: counts,
      name: "counted",
      mode: "markers",
      marker: { color: INK, symbol: "diamond", size: 7 },
      text: of("adjustment").map((change) => number(change ?? 0)),
      hovertemplate: "%{y} (adjusted by %{text})",
    },
  ].filter(hasPoints);
}

function showSeries(series) {
  byId("product-choice").value = series;
  byId("site-name").textContent = `: ${[label(SERIES.site[series]), SERIES.product[series]].filter(Boolean).join(", ")}`;
  showLedger(series);
  const of = (name) => SERIES[name][series];
  const past = pastStock(series);
  const dates = [...(past[0]?.x ?? []), ...DATA.dates];
  const yaxis = () => ({ rangemode: "tozero", title: { text: plain(UNITS.get(SERIES.product[series])) } });
  const centre = (name, y, low, high) => ({
    x: DATA.dates,
    y,
    name,
    mode: "lines+markers",
    line: { color: colour(0), width: 2 },
    marker: { size: 4 },
    text: y.map((_, day) => `${number(low[day] ?? 0)} to ${number(high[day] ?? 0)}`),
    hovertemplate: "%{y} (%{text})",
  });
  draw("demand", [
    { ...PAST, x: SERIES.history_dates, y: of("history"), name: "recorded" },
    ...band(of("demand_05"), of("demand_95"), "90% of scenarios", 0.15, DATA.dates),
    ...band(of("demand_25"), of("demand_75"), "50%", 0.25, DATA.dates),
    centre("forecast", of("expected_demand"), of("demand_05"), of("demand_95")),
  ], { xaxis: dateAxis([...SERIES.history_dates, ...DATA.dates]), yaxis: yaxis() });
  const deliveries = of("delivery").map((quantity) => quantity || null);
  if (byId("hourly")) {
    const { expected_stock, low_stock, high_stock } = SERIES.hourly;
    const x = SERIES.hours;
    draw("hourly", [
      ...band(low_stock[series], high_stock[series], "90% of scenarios", 0.18, x),
      { x, y: expected_stock[series], name: "expected stock", mode: "lines", line: { color: colour(0), width: 2 } },
      { x, y: x.map(() => of("capacity")), name: "capacity", ...LIMIT },
    ], { xaxis: { type: "date", tickformat: "%a %H:%M", hoverformat: "%a %H:%M" }, yaxis: yaxis() });
  }
  return draw("stock", [
    { x: DATA.dates, y: deliveries, name: "delivery", type: "bar", marker: { color: colour(1), opacity: 0.55 } },
    ...past,
    ...band(of("low_stock"), of("high_stock"), "90% of scenarios", 0.18, DATA.dates),
    centre("expected stock", of("expected_stock"), of("low_stock"), of("high_stock")),
    { x: dates, y: dates.map(() => of("capacity")), name: "capacity", ...LIMIT },
  ], { xaxis: dateAxis(dates), yaxis: yaxis(), bargap: 0.65 });
}

function listSites(wanted = "") {
  const matches = (site) => label(site).toLowerCase().includes(wanted.toLowerCase());
  const sites = ALL.filter((site) => SERIES_OF[site].length && matches(site));
  byId("site-choice").replaceChildren(...sites.map((site) => new Option(label(site), site)));
  byId("no-site").hidden = sites.length > 0;
  return sites;
}

function jumpToSite(site, product) {
  byId("site-search").value = "";
  if (!listSites().includes(site)) return;
  showSite(site, product);
  byId("site").scrollIntoView();
}
