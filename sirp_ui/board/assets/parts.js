// What is on show, and the small parts that every pane is made of.
export const state = {
  // As the server last gave them: the list of plans, the plan on show, and its status.
  plans: null, view: null, status: null,
  // What the planner has chosen. `at` tells a site's stops on one vehicle apart.
  period: 1, site: null, vehicle: null, at: null, tank: null, onlyAtRisk: false,
  // The plan that was opened as the one in force, and the draft whose job this page began.
  followed: null, awaited: null,
  // Why the last poll failed, and the version at which the last job did.
  silence: null, failed: null,
};
export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

// An element such as "button.primary". Children that are text stay text.
export function make(name, properties = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag || "div");
  const { style, data, marks = {}, ...rest } = properties;
  element.classList.add(...classes, ...Object.keys(marks).filter((mark) => marks[mark]));
  for (const [key, value] of Object.entries(style ?? {})) element.style.setProperty(key, value);
  Object.assign(element.dataset, data);
  fill(element, ...children);
  return Object.assign(element, rest);
}

export const fill = (element, ...children) => element.replaceChildren(...children.flat(Infinity).filter(Boolean));
export const button = (text, onclick, kind = "") => make(`button${kind}`, { type: "button", onclick }, text);
export const choice = (ariaLabel, options, value, onchange = null) => make(
  "select", { ariaLabel, onchange, value }, options.map(([key, text]) => new Option(text, key)));

const format = (options) => new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...options }).format;
export const clock = format({ hour: "2-digit", minute: "2-digit" });
export const weekday = format({ weekday: "short" });
const date = format({ day: "numeric", month: "short" });
export const moment = (time) => (state.view.period === "day" ? `${weekday(time)} ${clock(time)}` : date(time));
export const counted = (count, thing) => `${count.toLocaleString("en")} ${thing}${count === 1 ? "" : "s"}`;
export const money = (cost) => cost.toLocaleString("en", { maximumFractionDigits: Math.abs(cost) < 10 ? 2 : 0 });
export const signed = (cost) => `${cost < 0 ? "−" : "+"}${money(Math.abs(cost))}`;
export const exact = (quantity) => Math.round(100 * quantity) / 100;
export const amounts = (quantities) => state.view.products
  .flatMap(({ name, unit }, product) => (quantities[product] ? `${exact(quantities[product]).toLocaleString("en")} ${name || unit}`.trim() : []))
  .join(", ") || "nothing";

export const about = (site, fact) => state.view.places[fact][state.view.index.get(site)];
export const vehicleName = (vehicle) => state.view.vehicles[vehicle - 1];
export const periodOf = (period) => state.view.periods[period - 1];
export const riskPeriod = () => periodOf(state.period + 1) ?? periodOf(state.period);
export const deliveries = (tour) => tour.stops.filter((stop) => stop.action === "deliver");
export const toursOf = (period, vehicle) => state.view.tours.filter((tour) => tour.period === period && tour.vehicle === vehicle);
export const isOut = (period, vehicle) => state.view.out.some((crew) => crew[0] === period && crew[1] === vehicle);
export const stopsAt = (site) => state.view.stopsAt.get(site) ?? [];
export const callOf = ({ tour, trip, site }) => ({ tour: tour.number, trip, site });
export const brokenRules = () => state.view.notices.filter((notice) => notice.severity === "violation");
export const noticesAt = (site) => state.view.notices.filter((notice) => notice.sites.includes(site));

// The chosen site's stop in the period on show.
export function chosenStop() {
  const stops = stopsAt(state.site).filter((stop) => stop.tour.period === state.period);
  const own = stops.filter((stop) => stop.tour.vehicle === state.vehicle);
  return own.find((stop) => stop.at === state.at) ?? own[0] ?? stops[0];
}

const isOfTour = (notice, tour) => (notice.tour !== undefined
  ? notice.tour === tour.number
  : notice.period === tour.period && (notice.vehicle ?? tour.vehicle) === tour.vehicle);
// A stop also has its whole trip's or duty's.
export const noticesOfStop = ({ site, trip, tour }) => state.view.notices.filter((notice) => isOfTour(notice, tour)
  && (notice.sites.includes(site) || (notice.vehicle && !notice.sites.some((id) => !about(id, "depot")) && (notice.trip ?? trip + 1) === trip + 1)));
export const noticesOfTour = (tour) => state.view.notices.filter((notice) => notice.vehicle && isOfTour(notice, tour));

export const marksOf = (notices) => ({
  broken: notices.some((notice) => notice.severity === "violation"),
  warned: notices.some((notice) => notice.severity !== "violation"),
});

export function indexed(view) {
  view.index = new Map(view.places.id.map((id, site) => [id, site]));
  view.stopsAt = new Map(view.places.id.map((id) => [id, []]));
  for (const tour of view.tours) {
    for (const stop of deliveries(tour)) view.stopsAt.get(stop.site).push(Object.assign(stop, { tour }));
  }
  for (const stops of view.stopsAt.values()) stops.sort((one, other) => one.at - other.at);
  return view;
}
