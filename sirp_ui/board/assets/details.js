// What is chosen: a site with its stop, a vehicle with its route, or else the whole plan.
import {
  about, amounts, button, callOf, choice, chosenStop, clock, counted, DAY, exact, fill, isOut, make, marksOf, MINUTE, moment, money,
  noticesAt, noticesOfStop, noticesOfTour, periodOf, signed, state, stopsAt, toursOf, vehicleName,
} from "./parts.js";
import { ask, choose, inTurn, open, request, take } from "./server.js";
import { isAtRisk, riskWords } from "./sites.js";

const MOST_NOTICES = 40;
const MOST_COLUMNS = 3;
const HELP = "Drag a stop to another place, vehicle or day. Or choose it, and press Shift with ← → (order), ↑ ↓ (vehicle) "
  + "or Page Up and Down (day). L locks it, and Delete removes it.";

const row = (...children) => make(".row", {}, children);
const labelled = (name, input) => make("label", {}, make("span.quiet", {}, name), input);
const productName = ({ name, unit }) => [name, unit].filter(Boolean).join(", ") || "Quantity";
const heading = (...title) => make(".top", {}, make("h2", {}, title), make("button.close", { ariaLabel: "Close", onclick: () => choose({}) }, "×"));

function noticeList(notices) {
  const line = ({ severity, text, sites, period, vehicle }) => {
    const where = severity === "run" ? [] : [period && periodOf(period).name, vehicle && vehicleName(vehicle)].filter(Boolean);
    const site = sites.find((id) => !about(id, "depot"));
    const onclick = () => choose({ site, vehicle, period: period ?? state.period });
    return make(site || vehicle ? "button.notice" : ".notice", { marks: marksOf([{ severity }]), onclick },
      where.length > 0 && make("b", {}, `${where.join(", ")}: `), text);
  };
  const more = notices.length - MOST_NOTICES;
  return [notices.slice(0, MOST_NOTICES).map(line), more > 0 && make("p.quiet", {}, `And ${more} more.`)];
}

function quantityBoxes(site, quantities = [], placeholder = "") {
  const boxes = state.view.products.map(({ name }, product) => make("input", {
    type: "number", min: 0, step: "any", placeholder, value: quantities.length ? exact(quantities[product]) : "", ariaLabel: `Quantity ${name}`.trim(),
  }));
  const field = (named, product) => about(site, "stocked")[product] && labelled(productName(named), boxes[product]);
  const amount = ({ value }, product) => (Number(value) === exact(quantities[product]) ? quantities[product] : Number(value));
  const read = () => (boxes.some((box) => box.value) ? boxes.map(amount) : null);
  return { fields: state.view.products.map(field), read };
}

const periodChoice = (period) => choice("Day", state.view.periods.flatMap((each, index) => (each.over ? [] : [[index + 1, each.name]])), period);

// Fills `list` with the best places for a stop, each a button that takes it.
const offer = (list, step) => inTurn(async () => {
  const line = ({ step: taken, at, where, quantities, cost, warning }) => make("button.offer", { type: "button", onclick: () => take(taken) },
    make("span", {}, make("b", {}, vehicleName(taken.to.vehicle)), ` ${moment(at)}`,
      make("small.quiet", {}, `${where}, bringing ${amounts(quantities)}`), make("small.bad", {}, warning)),
    make("b", { marks: { good: cost < 0 } }, signed(cost)));
  fill(list, make("p.quiet", {}, "Pricing the best places…"));
  fill(list, await ask("offers", { method: "POST", body: step }).then((offers) => offers.map(line), (error) => make(".notice", {}, error.message)));
  list.scrollIntoView({ block: "nearest" });
});

const form = (name, act, ...children) => make("form", {
  ariaLabel: name,
  onsubmit: (event) => {
    event.preventDefault();
    act();
  },
}, children);

function stopParts(stop) {
  const { tour, site } = stop;
  const facts = make("p", {}, make("b", {}, moment(stop.at)), ` Vehicle ${tour.vehicle}`,
    stop.phoned && [" ", make("span.tag", {}, stop.phoned)], stop.driven && `: has left ${amounts(stop.quantities)}.`);
  if (stop.driven) return facts;
  const { fields, read } = quantityBoxes(site, stop.quantities);
  const day = periodChoice(tour.period);
  const vehicle = choice("Vehicle", [["", "Best vehicle"], ...state.view.vehicles.map((name, index) => [index + 1, name])], "");
  const move = () => ({ kind: "move", stop: callOf(stop), to: { period: Number(day.value), vehicle: Number(vehicle.value) || null } });
  const offers = make(".offers");
  return [
    row(facts,
      button(stop.locked ? "Unlock" : "Lock", () => take({ kind: "lock", tour: tour.number, site, locked: !stop.locked })),
      button("Remove", () => take({ kind: "remove", stop: callOf(stop) }))),
    form("Quantities", () => take({ kind: "resize", stop: callOf(stop), quantities: read() ?? [] }), row(fields, make("button", {}, "Set"))),
    form("Move", () => offer(offers, move()), row(day, vehicle, make("button", {}, "Move…")), offers),
  ];
}

function addParts(site) {
  const { fields, read } = quantityBoxes(site, [], "what fits");
  const day = periodChoice(Math.max(state.period, state.view.periods.findIndex((period) => !period.over) + 1));
  const ordered = make("input", { type: "checkbox" });
  const offers = make(".offers");
  const [from, until] = [make("input", { type: "time" }), make("input", { type: "time" })];
  const add = () => offer(offers, {
    kind: "add",
    site,
    to: { period: Number(day.value) },
    quantities: read(),
    ordered: ordered.checked,
    window: [from.valueAsNumber || 0, until.valueAsNumber || DAY].map((time) => time / MINUTE),
  });
  return form("Add", add,
    row(fields),
    row(day, make("label.check", {}, ordered, "Phoned order"), make("button", {}, "Best places")),
    state.view.by_clock && make(".row.window", {}, labelled("From", from), labelled("Until", until)),
    offers);
}

function siteParts(site) {
  const risk = state.view.risks.find((each) => each.site_id === site);
  const stop = chosenStop();
  const others = stopsAt(site).filter((each) => each !== stop);
  const link = (each) => button(moment(each.at), () => choose({ site, period: each.tour.period, vehicle: each.tour.vehicle, at: each.at }), ".link");
  const facts = [
    risk.dry_at ? `Empty ${moment(risk.dry_at)} without its next delivery` : "Lasts through the plan",
    state.view.by_clock && risk.fits_from && `which fits from ${moment(risk.fits_from)}`,
  ];
  return [
    heading(site, make("span.quiet", {}, ` ${about(site, "name")}`)),
    make("p.quiet", {}, `${facts.filter(Boolean).join(", ")}. `, about(site, "hours") && `Open ${about(site, "hours")}. `,
      make("span", { marks: { bad: isAtRisk(risk) } }, riskWords(risk)[1])),
    noticeList([...new Set([...noticesAt(site), ...(stop ? noticesOfStop(stop) : [])])]),
    stop ? stopParts(stop) : [make("h3", {}, "Add a stop or a phoned order"), addParts(site)],
    others.length > 0 && make("p.quiet", {}, stop ? "Other stops:" : "Its stops:", others.map(link)),
    stop && make("details", {}, make("summary", {}, "Add a stop or a phoned order"), addParts(site)),
  ];
}

// The same table is printed for the driver.
export function stopTable(tour, forPaper = false) {
  const carried = state.view.products.flatMap((product, number) => (tour.stops.some((stop) => stop.quantities[number]) ? { ...product, number } : []));
  const columns = carried.length <= MOST_COLUMNS ? carried : [];
  const quantities = (stop) => (columns.length
    ? columns.map(({ number }) => make("td.n", {}, stop.quantities[number] > 0 && exact(stop.quantities[number]).toLocaleString("en")))
    : make("td", {}, stop.action !== "pass" && amounts(stop.quantities)));
  const rows = (stop) => {
    const place = stop.action === "deliver" ? stop.site : `${stop.action === "load" ? "Load at" : "Back at"} ${stop.site}`;
    const more = forPaper && ["name", "address", "hours"].map((fact) => about(stop.site, fact)).filter(Boolean).join(" · ");
    return [
      stop.pause > 0 && make("tr.quiet", {}, make("td"), make("td", { colSpan: 9 }, `A break of ${stop.pause} minutes on the way`)),
      make("tr", { marks: { quiet: stop.action !== "deliver" } },
        make("td.tight", {}, stop.at - periodOf(tour.period).start < DAY ? clock(stop.at) : moment(stop.at)),
        make("td", {}, place, more && make("span.quiet", {}, ` ${more}`)),
        quantities(stop),
        forPaper && make("td")),
    ];
  };
  const names = columns.length ? columns.map((product) => make("th.n", {}, productName(product))) : make("th", {}, "Quantity");
  const head = make("tr", {}, make("th", {}, "Time"), make("th", {}, "Place"), names, forPaper && make("th", {}, "Delivered"));
  return make("table", {}, make("thead", {}, head), make("tbody", {}, tour.stops.map(rows)));
}

function tourParts(tour) {
  const { by_clock, drivers } = state.view;
  const reschedule = (change) => take({ kind: "reschedule", tour: tour.number, ...change });
  const start = make("input", { type: "time", required: true, ariaLabel: "Start", value: clock(tour.start) });
  const startAt = () => reschedule({ later: (start.valueAsNumber - (tour.start % DAY)) / MINUTE });
  const driver = drivers.length > 0 && choice("Driver", drivers.map((id) => [id, id]), tour.driver, () => reschedule({ driver: driver.value }));
  return [
    row(make("p", {}, make("b", {}, `${clock(tour.start)} to ${clock(tour.stops.at(-1).at)}`), tour.driver && `, ${tour.driver}`, `, ${tour.km} km`),
      button(tour.locked ? "Unlock route" : "Lock route", () => take({ kind: "lock", tour: tour.number, locked: !tour.locked }))),
    noticeList(noticesOfTour(tour)),
    by_clock && !tour.begun && form("Start", startAt, row(driver, start, make("button", {}, "Set start"))),
    stopTable(tour),
  ];
}

function vehicleParts(vehicle) {
  const { period } = state;
  const out = isOut(period, vehicle);
  const tours = toursOf(period, vehicle);
  return [
    heading(vehicleName(vehicle), make("span.quiet", {}, ` ${periodOf(period).name}`)),
    row(make("p.quiet", {}, out ? "Taken out." : tours.length ? counted(tours.flatMap((tour) => tour.full).length, "trip") : "Idle. Drag a stop onto its row."),
      button(out ? "Put back" : "Take out", () => take({ kind: "take_out", period, vehicle, out: !out }))),
    tours.map(tourParts),
  ];
}

function planParts() {
  const { notices, figures, steps, key, run_id } = state.view;
  const discard = () => confirm("Discard this draft and all its changes?")
    && inTurn(() => request(`plans/${key}`, { method: "DELETE" }).then(() => open(run_id)));
  const cost = ([name, amount]) => make("tr", {}, make("td", {}, name), make("td.n", {}, money(amount)));
  return [
    make(".top", {}, make("h2", {}, notices.length ? "To look at" : "No warnings"),
      make("a", { href: `reports/${run_id}.html`, target: "_blank" }, "The run's report")),
    noticeList(notices),
    make("p.quiet", {}, HELP),
    steps.length > 0 && [row(make("h3", {}, counted(steps.length, "change")), button("Discard draft", discard)),
      make("ol", {}, steps.map((step) => make("li", {}, step)))],
    figures && [make("h3", {}, "Expected cost"), make("table", {}, Object.entries(figures.costs).map(cost))],
  ];
}

export function drawDetails() {
  fill(byId("details"), state.site ? siteParts(state.site) : state.vehicle ? vehicleParts(state.vehicle) : planParts());
}
