const COST_COLOURS = ["#44566b", GREY, ORANGE, RED, "#7a9e7e", "#d9c89e"];

function drawCurve() {
  const traces = DATA.policies.map((policy, index) => {
    const points = DATA.curve.filter((point) => point.policy === policy);
    return {
      x: points.map((point) => point.fill_rate),
      y: points.map((point) => point.cost),
      name: plain(policy),
      mode: "lines+markers",
      line: { color: colour(index) },
    };
  });
  const xaxis = { tickformat: ".1~%", title: { text: "Fill rate" } };
  return draw("curve", traces, { showlegend: true, hovermode: "closest", xaxis });
}

function drawCosts() {
  const traces = DATA.costs.map((kind, index) => ({
    type: "bar",
    x: DATA.policies.map(plain),
    y: kind.values,
    name: kind.name,
    marker: { color: COST_COLOURS[index] },
  }));
  return draw("kinds", traces, { barmode: "relative", bargap: 0.45 });
}

function drawOverTime(name) {
  const traces = DATA.series.map((series, index) => ({
    x: series.dates,
    y: series[name],
    name: plain(series.policy),
    line: { color: colour(index) },
  }));
  const xaxis = dateAxis(DATA.series[0]?.dates ?? []);
  return draw(name, traces, { showlegend: true, xaxis, yaxis: { rangemode: "tozero" } });
}

start(() => Promise.all([drawCurve(), drawCosts(), ...["cost", "lost", "stock"].map(drawOverTime)]));
