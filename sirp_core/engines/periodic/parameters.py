"""The periodic engine's tuning, which it is given when it is made. None of it is compiled in.

Costs and temperatures are scaled, so that the typical way from the depot to a site costs 100. A unit of work is about a
second of one core. A *short anneal* has about 200 moves a site, which is enough to judge its start by.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class TimeShares:
    """Shares of the whole solve, unless they say otherwise."""

    tree_trial: float = 0.08
    """In this, and `least_trial` work, the tree must come to look like finishing."""
    least_trial: float = 0.2
    listed_trial: float = 0.5
    """In its place where duties are listed: so few sites need little search."""
    listing: float = 0.125
    search_beside_tree: float = 0.25
    """Of the tree's work."""
    ample_anneals: int = 300
    """Short anneals after which more searching is unlikely to help."""
    turn_work: tuple[float, float] = (0.01, 0.4)
    """The least and the most between meetings of the tree's threads; otherwise `turn` of its work so far."""
    turn: float = 0.2
    hint_rounds: int = 10
    """Of optimising the quantities of routes that the tree has found."""
    search_before_mip: float = 0.1
    mip: float = 0.6
    """Where only the extensive form states the rules exactly."""
    site_bound: float = 0.1
    """Of what is left."""
    decomposition: tuple[float, float] = (0.2, 0.5)
    """The least and the most, of all but the work of a `short_solve`; and at most `decomposition_of_rest`."""
    decomposition_of_rest: float = 0.6
    short_solve: float = 2.0
    enough_anneals: int = 30
    """The decomposition has more than its least only where the search keeps so many short anneals."""
    close_gap: float = 0.04
    """The decomposition seldom brings a gap below this."""
    short_ways: float = 0.1
    """For finding short routes, where kilometres cost nothing."""


@dataclass(frozen=True)
class SearchParameters:
    # The first plan.
    first_drop: float = 0.4
    """The share of what a site holds that a stop is taken to leave."""
    descent_share: float = 0.05
    """Of a short anneal and of the time limit, and at most `descent_work`."""
    descent_work: float = 0.3
    stale_start: float = 0.03
    """A start that the descent improves by more than this was made for other demand, as yesterday's plan was. Its
    driving days no longer fit, and an anneal from it ends dearer than one from nothing."""

    # A round.
    least_for_stages: float = 2.5
    """Short anneals. With less work a round is one anneal."""
    starts_an_anneal: float = 0.12
    """A round's starts on each thread, for each short anneal of its work; at most `most_starts`."""
    most_starts: int = 12
    start_bias: float = 60.0
    """The most that a random start adds to the detours of a period."""
    polish_rounds: tuple[int, int] = (3, 40)
    """The least and the most, of optimising the quantities of the best routes."""
    polish_share: float = 0.2

    # Temperatures. All but `hot` and `acceptance` are divided by the root of the number of nodes, as legs shrink.
    hot: float = 250.0
    """Where a new anneal begins: about the cost of a trip, so that even which periods are driven is still fluid."""
    hot_octaves: float = 0.7
    """By how much that varies, up or down."""
    many_trips: int = 50
    """A plan with n times as many takes n short anneals to settle from `hot`. With less work it is only `reheated`."""
    many_mixed_trips: int = 500
    """For a mixed fleet, whose choice of vehicles changes only while it is hot."""
    reheated: float = 150.0
    cold: float = 8.0
    shift_share: float = 0.4
    """Of an anneal's work, until it is `shifts_until` of its way through."""
    shifts_until: float = 0.75

    # Iterated local search.
    perturbation_hot: float = 100.0
    perturbation_cold: float = 6.0
    acceptance: float = 5.0
    """The temperature at which a perturbation is first judged."""
    perturbations: tuple[float, float, float, float] = (0.45, 0.15, 0.25, 0.15)
    """The shares that move a trip to another period, move `trips_moved` neighbouring ones, drop a trip and add one."""
    trips_moved: int = 4
    odds_a_period: float = 0.4
    """Of moving a trip one period further."""
    pull: float = 3.0
    """The most that draws sites to their new period, as a multiple of `perturbation_hot`."""
    region_factor: int = 3
    """The sites that are annealed afterwards, for each that was moved; and `region_sites` more."""
    region_sites: int = 20
    moves_a_site: int = 30

    # The surrogate.
    neighbours: int = 100
    lenders: int = 8
    scenarios: int = 32
    """The sample that stands for more than twice as many."""
    too_small: float = 3.0
    """A site that cannot hold its largest demand and so many deviations of the horizon's must pool its stock."""
    pooling: float = 0.3
    """A pooled unit may yet have no room, and is charged at least this share of a unit that is short."""
    transfers_a_load: float = 2.0
    """The transfers that carry a period's demand: of each product, if demand is uncertain."""


@dataclass(frozen=True)
class NeighbourhoodParameters:
    least_sites: int = 900
    """Of a network that is searched neighbourhood by neighbourhood."""
    sites: int = 200
    """Of each, about."""
    anneals_a_pass: float = 1.0
    """Short anneals of each neighbourhood. With work for several such passes, the first plans them all from nothing."""
    passes: tuple[int, int] = (1, 8)
    """The least and the most."""


@dataclass(frozen=True)
class MoveParameters:
    """Numbers only, as kernels read them. A fraction is a probability unless it says otherwise."""

    # The moves that keep the quantities. The rest plan sites anew.
    two_opt_star: float = 0.2
    swap_trips: float = 0.05
    """Out of `two_opt_star`, where vehicles differ or reload."""
    reroute: float = 0.3
    two_opt: float = 0.3
    """Out of `reroute`. A sweep is slow, so this is divided by the trip's stops, or `two_opt_stops` if more."""
    two_opt_stops: int = 10
    reverse: float = 0.5
    """That 2-opt* first turns a trip round, which windows seldom allow."""
    reverse_timed: float = 0.1
    most_rerouted: int = 16
    change_vehicles: float = 0.2
    """That a rerouting shares out a few whole trips among other vehicles, where they differ."""
    most_trips_changed: int = 3
    another_vehicle: float = 0.3
    """That the next of their stops, too, opens a trip of the chosen type."""

    # Ruin.
    most_replanned: int = 8
    empty_a_trip: float = 0.3
    """Divided by the trip's stops, or by `empty_a_trip_stops` if that is more."""
    empty_a_trip_stops: int = 5
    reopening_charge: float = 3.0
    """How many times its cost a new trip in that period is then charged."""
    ruin_strings: float = 0.6
    """Otherwise the sites around one, of which each is taken with at least `least_neighbour_share`."""
    least_neighbour_share: float = 0.4
    stay_in_trip: float = 0.3
    """That the next string comes from the same trip."""

    # Recreate.
    order_at_random: float = 0.5
    order_by_size: float = 0.25
    order_farthest_first: float = 0.18
    """Otherwise nearest first."""
    blink_interval: int = 50
    """An insertion passes over one place in so many, for variety."""
    large_network: int = 300
    near_stops: int = 60
    """In a large network, a trip with none of a site's so many nearest can take it only as its first or last stop."""
    cheap_new_trip: float = 0.1
    """That the first site of a new trip in some period is charged only part of it."""
    avoid_period: float = 0.2
    favour_period: float = 0.1
    period_bias: float = 100.0
    """The most that either of those adds to a detour, or takes off."""
    lend_ahead: float = 0.1
    """That sites borrow freely from others that are about to be planned again, and will then order for both."""
    price_load: float = 0.4
    """That the first sites to return pay for their load, which leaves room for the rest."""

    # The levels that a visit fills a site to. Margins are in standard deviations of demand.
    least_margin: float = -0.5
    most_margin: float = 2.0
    full_margin: float = 2.0
    """Below full; and above too where overflowing costs less than `cheap_overflow` times running short."""
    cheap_overflow: float = 0.25
    label_resolution: float = 0.15
    """Stocks within so many deviations count as equal."""
    least_part_load: float = 0.1
    """The share of a period's need below which a trip's last room is not worth a stop."""

    # Shifting whole trips.
    shift_temperature: float = 0.5
    """As a share of the anneal's. A shift gains from tidying many sites, which is no credit to the shift."""
    longest_shift: int = 3
    only_drop: float = 0.2
    only_copy: float = 0.2
    """Otherwise the trip is copied and dropped, which moves it."""
    other_type: float = 0.2
    """The odds of a copy going to a given vehicle of another type, against one of the same."""
    shift_another: float = 0.25
    """That one more trip changes with it, sought among `shift_neighbours` by `shift_draws` for each period."""
    shift_neighbours: int = 10
    shift_draws: int = 4
    adapting_neighbours: int = 4
    """For each site on the trips, itself included."""
    most_sweeps: int = 4
    sweep_fading: float = 0.7
    """What further sweeps may be hoped to gain, as a share of the last one's gain."""

    # The penalty for a unit of overload.
    first_penalty: float = 100.0
    least_penalty: float = 0.1
    overloaded_share: float = 0.7
    """The share of its time that the penalty lets an anneal spend above the vehicles' capacity."""
    penalty_step: float = 0.002
    """The share by which it changes in a move. `early_penalty_step` adds to that, and halves in `early_moves`."""
    early_penalty_step: float = 0.1
    early_moves: int = 20


@dataclass(frozen=True)
class Parameters:
    shares: TimeShares = TimeShares()
    search: SearchParameters = SearchParameters()
    neighbourhoods: NeighbourhoodParameters = NeighbourhoodParameters()
    moves: MoveParameters = MoveParameters()
