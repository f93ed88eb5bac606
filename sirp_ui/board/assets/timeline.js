// A row for each vehicle along the period, and moving stops by pointer or keyboard.
import {
  about, amounts, callOf, chosenStop, clock, counted, DAY, deliveries, fill, HOUR, isOut, make, marksOf, MINUTE,
  noticesOfStop, noticesOfTour, periodOf, state, toursOf, vehicleName, weekday,
} from "./parts.js";
import { choose, take } from "./server.js";

const LABEL_WIDTH = 196;
const DEPOT_WIDTH = 16;
const MARGIN = 22;
const TICK_WIDTH = 64;
const WIDEST = 6000;
const TIGHTEST = 0.7; // Of a stop's width. Stops that are nearer than that push the next along.
const DRAG_FROM = 6;
const SCROLL_EDGE = 24;

// The scale is the pane's, or wider where stops would otherwise hide each other.
function axisOf(tours) {
  const { start } = periodOf(state.period);
  const first = Math.floor(Math.min(...tours.map((tour) => tour.start), tours.length ? Infinity : start + 6 * HOUR) / HOUR) * HOUR;
  const last = Math.max(first + 4 * HOUR, ...tours.map((tour) => tour.stops.at(-1).at + HOUR / 2));
  const stops = tours.map(deliveries);
  const chip = Math.min(76, 18 + 7 * Math.max(2, ...stops.flat().map((stop) => stop.site.length)));
  const gaps = stops.flatMap((own) => own.slice(1).map((stop, before) => stop.at - own[before].at)).sort((a, b) => a - b);
  const room = byId("lanes").clientWidth - LABEL_WIDTH - 2 * MARGIN;
  const usual = Math.max(MINUTE, gaps[Math.floor(gaps.length / 3)] ?? Infinity);
  const fitting = room / (last - first);
  const scale = fitting * usual >= TIGHTEST * chip ? fitting : Math.max(fitting, Math.min(chip / usual, WIDEST / (last - first)));
  const hours = [1, 2, 3, 6, 12, 24].find((step) => step * HOUR * scale >= TICK_WIDTH) ?? 24 * Math.ceil(TICK_WIDTH / (DAY * scale));
  const ticks = Array.from({ length: Math.ceil((last - first) / (hours * HOUR)) }, (_, tick) => first + tick * hours * HOUR);
  return { chip, ticks, tickWidth: hours * HOUR * scale, x: (time) => MARGIN + (time - first) * scale, width: (last - first) * scale + 2 * MARGIN };
}

const span = (left, right) => ({ left: `${left}px`, width: `${Math.max(2, right - left)}px` });

function stopChip(stop, left, width) {
  const notices = noticesOfStop(stop);
  const words = [`${stop.site} ${about(stop.site, "name")}`.trim(), clock(stop.at), amounts(stop.quantities)].join(", ");
  const chosen = { site: stop.site, vehicle: stop.tour.vehicle, at: stop.at };
  return make("button.stop", {
    style: span(left, left + width - 2),
    data: { site: stop.site },
    title: [words, ...notices.map((notice) => notice.text)].join("\n"),
    ariaLabel: words,
    ariaPressed: stop === chosenStop(),
    marks: { locked: stop.locked || stop.tour.locked, driven: stop.driven, ...marksOf(notices.filter((notice) => notice.sites.includes(stop.site))) },
    onclick: () => choose(chosen),
    onpointerdown: (event) => stop.driven || startDrag(event, stop),
    onkeydown: (event) => onKey(event, chosen),
    stop,
  }, make("span", {}, stop.site));
}

function tourParts(tour, axis, from) {
  const parts = [];
  let right = from;
  for (const stop of tour.stops) {
    const width = { deliver: axis.chip, load: DEPOT_WIDTH, pass: 0 }[stop.action];
    const left = Math.max(right, axis.x(stop.at) - width / 2);
    if (stop.pause) {
      const style = span(axis.x(stop.reached - stop.pause * MINUTE), axis.x(stop.reached));
      parts.push(make(".pause", { style, title: `A break of ${stop.pause} minutes` }));
    }
    if (stop.action === "deliver") parts.push(stopChip(stop, left, width));
    if (stop.action === "load") {
      const title = `Load at ${stop.site}, ${clock(stop.at)}: ${amounts(stop.quantities)}`;
      parts.push(make(".load", { style: span(left, left + width - 2), title }));
    }
    right = left + width;
  }
  const left = axis.x(tour.start);
  const bar = make(".tour", {
    style: span(left, right + 3),
    marks: marksOf(noticesOfTour(tour)),
    title: `${clock(tour.start)} to ${clock(tour.stops.at(-1).at)}`,
    onclick: () => choose({ vehicle: tour.vehicle }),
    tour,
  }, make("span", {}, tour.driver));
  return { parts: [bar, ...parts], right };
}

function lane(vehicle, axis) {
  const tours = toursOf(state.period, vehicle);
  const out = isOut(state.period, vehicle);
  const notices = tours.flatMap(noticesOfTour);
  const sum = (figure) => tours.reduce((total, tour) => total + figure(tour), 0);
  const fullest = Math.max(0, ...tours.flatMap((tour) => tour.full));
  const facts = `${counted(sum((tour) => deliveries(tour).length), "stop")} · ${Math.round(sum((tour) => tour.km))} km · ${percent(fullest)} full`;
  let right = 0;
  const parts = tours.map((tour) => ({ right } = tourParts(tour, axis, right)).parts);
  return make(".lane", { data: { vehicle }, marks: { out }, style: { "--colour": colour(vehicle - 1) } },
    make("button.vehicle", {
      ariaPressed: vehicle === state.vehicle && !state.site,
      marks: { locked: tours.some((tour) => tour.locked), ...marksOf(notices) },
      title: notices.map((notice) => notice.text).join("\n"),
      onclick: () => choose({ vehicle }),
    }, make("b", {}, vehicleName(vehicle)), make("span.quiet", {}, out ? "taken out" : tours.length ? facts : "idle")),
    make(".track", { style: { width: `${Math.max(axis.width, right + MARGIN)}px` } }, parts));
}

export function drawTimeline() {
  const { periods, tours, notices, vehicles, now } = state.view;
  fill(byId("days"), periods.map(({ name, firm, over }, index) => {
    const period = index + 1;
    const stops = tours.filter((tour) => tour.period === period).flatMap(deliveries).length;
    return make("button.day", {
      data: { period },
      ariaPressed: period === state.period,
      title: over ? "Over" : firm ? "Driven as committed" : "Look-ahead: the next run plans it again",
      marks: { firm, ...marksOf(notices.filter((notice) => notice.period === period)) },
      onclick: () => choose({ period, site: state.site }),
    }, name, make("span", {}, String(stops)));
  }));
  const axis = axisOf(tours.filter((tour) => tour.period === state.period));
  const isLater = (time) => time - periodOf(state.period).start >= DAY;
  const tick = (time) => make("span", { style: { left: `${axis.x(time)}px` } }, isLater(time) && `${weekday(time)} `, clock(time));
  byId("lanes").style.setProperty("--tick", `${axis.tickWidth}px`);
  byId("lanes").style.setProperty("--past", `${now ? Math.max(0, axis.x(now)) : 0}px`);
  fill(byId("lanes"),
    make(".lane.ruler", {}, make("span.vehicle"), make(".track", { style: { width: `${axis.width}px` } }, axis.ticks.map(tick))),
    vehicles.map((_, index) => lane(index + 1, axis)),
    !vehicles.length && make("p.quiet.nothing", {}, "This region has no vehicles."));
}

// Where a stop would go if it were let go here, and the element that shows it.
function targetAt(x, y, dragged) {
  const under = document.elementFromPoint(x, y);
  const day = under?.closest(".day");
  if (day) return { to: { period: Number(day.dataset.period) }, mark: day };
  const row = under?.closest(".lane[data-vehicle]");
  if (!row) return null;
  const to = { period: state.period, vehicle: Number(row.dataset.vehicle) };
  const middle = (element) => element.getBoundingClientRect().left + element.offsetWidth / 2;
  const isAround = (bar) => Math.abs(x - middle(bar)) < bar.offsetWidth / 2 + MARGIN;
  const tour = !under.closest(".vehicle") && [...row.querySelectorAll(".tour")].find(isAround)?.tour;
  const chips = [...row.querySelectorAll(".stop")].filter(({ stop }) => stop.tour === tour && stop !== dragged);
  const [nearest] = chips.toSorted((one, other) => Math.abs(x - middle(one)) - Math.abs(x - middle(other)));
  if (!nearest) return { to, mark: row };
  const { trip } = nearest.stop;
  const position = chips.filter((chip) => chip.stop.trip === trip && middle(chip) < x).length;
  const duty = toursOf(to.period, to.vehicle).indexOf(tour);
  return { to: { ...to, duty, trip, position }, mark: nearest, side: middle(nearest) < x ? "after" : "before" };
}

// `dragged` is a stop, or just a site.
export function startDrag(down, dragged) {
  if (down.button) return;
  const ghost = make(".ghost", {}, dragged.site);
  const listening = new AbortController();
  const listen = (name, act) => addEventListener(name, act, { signal: listening.signal });
  let target = null;
  const aim = (next) => {
    delete target?.mark.dataset.drop;
    target = next;
    if (target) target.mark.dataset.drop = target.side ?? "on";
  };
  const end = () => {
    aim(null);
    ghost.remove();
    listening.abort();
  };
  listen("pointermove", ({ clientX: x, clientY: y }) => {
    if (!ghost.isConnected && Math.hypot(x - down.clientX, y - down.clientY) < DRAG_FROM) return;
    document.body.append(ghost);
    ghost.style.translate = `${x}px ${y}px`;
    const { left, right, top, bottom } = byId("lanes").getBoundingClientRect();
    const push = (at, low, high) => SCROLL_EDGE * ((at > high - SCROLL_EDGE) - (at < low + SCROLL_EDGE));
    if (x > left + LABEL_WIDTH && y > top) byId("lanes").scrollBy(push(x, left + LABEL_WIDTH, right), push(y, top, bottom));
    aim(targetAt(x, y, dragged));
  });
  listen("pointerup", () => {
    if (target) take(dragged.tour ? { kind: "move", stop: callOf(dragged), to: target.to } : { kind: "add", site: dragged.site, to: target.to });
    end();
  });
  listen("pointercancel", end);
  listen("keydown", (event) => event.key === "Escape" && end());
}

function along(stop, by) {
  const { period, vehicle } = stop.tour;
  const stops = toursOf(period, vehicle).flatMap(deliveries);
  const neighbour = stops[stops.indexOf(stop) + by];
  if (!neighbour) return null;
  const others = deliveries(neighbour.tour).filter((each) => each.trip === neighbour.trip && each !== stop);
  const isSameTrip = neighbour.tour === stop.tour && neighbour.trip === stop.trip;
  const position = others.indexOf(neighbour) + (isSameTrip === by > 0);
  return { period, vehicle, duty: toursOf(period, vehicle).indexOf(neighbour.tour), trip: neighbour.trip, position };
}

const move = (stop, to) => to && { kind: "move", stop: callOf(stop), to };
const across = ({ tour }, by) => vehicleName(tour.vehicle + by) && { period: tour.period, vehicle: tour.vehicle + by };
const KEYS = {
  "Shift ArrowLeft": (stop) => move(stop, along(stop, -1)),
  "Shift ArrowRight": (stop) => move(stop, along(stop, 1)),
  "Shift ArrowUp": (stop) => move(stop, across(stop, -1)),
  "Shift ArrowDown": (stop) => move(stop, across(stop, 1)),
  "Shift PageUp": (stop) => move(stop, { period: stop.tour.period - 1 }),
  "Shift PageDown": (stop) => move(stop, { period: stop.tour.period + 1 }),
  Delete: (stop) => ({ kind: "remove", stop: callOf(stop) }),
  l: (stop) => ({ kind: "lock", tour: stop.tour.number, site: stop.site, locked: !stop.locked }),
};

function onKey(event, chosen) {
  const stepOf = !(event.ctrlKey || event.metaKey || event.altKey) && KEYS[(event.shiftKey ? "Shift " : "") + event.key];
  if (!stepOf) return;
  event.preventDefault();
  if (state.site !== chosen.site || event.currentTarget.ariaPressed !== "true") choose(chosen);
  take(() => chosenStop() && stepOf(chosenStop()));
}
