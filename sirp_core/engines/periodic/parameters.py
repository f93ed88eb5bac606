"""The solver's tuning: how it shares its time, and how often the search tries what.

Costs are scaled, so that the typical way from the depot to a site costs 100. Kernels compile these values in.
"""

from typing import NamedTuple


class Parameters(NamedTuple):
    # Sharing the time.
    tree_trial: float = 0.08
    """The share of the solve in which the tree must come to look like finishing."""
    listed_trial: float = 0.5
    """In its place where duties are listed: so few sites need little search."""
    bound_shares: tuple[float, float] = (0.2, 0.5)
    """The decomposition's least and most, of all but the seconds of a `short_solve`, which is all for the plan."""
    enough_anneals: int = 30
    """It has more than its least only where the search keeps so many."""
    short_solve: float = 3.0
    close_gap: float = 0.04
    """The decomposition seldom brings a gap below this."""
    search_beside_tree: float = 0.25
    """The search's work while the tree runs, as a share of the tree's."""
    search_before_mip: float = 0.1
    mip_share: float = 0.6
    """Of a solve whose rules only the extensive form states exactly."""
    ample_anneals: int = 300
    """Anneals after which more searching is unlikely to help."""
    one_anneal: int = 3000
    """Sites. With more, anneals end so much alike that one on each thread is not worth the memory."""
    polish_rounds: int = 40
    """Of optimising the quantities of the search's best routes."""
    polish_share: float = 0.2
    stale_start: float = 0.03
    """A start that a brief descent improves by more than this was made for other demand, as yesterday's plan was. Its
    driving days no longer fit, and an anneal from it ends dearer than one from nothing."""
    first_drop: float = 0.4
    """In building a first plan: the share of what a site holds that a stop is taken to leave."""

    # Temperatures. All but the first and last are divided by the root of the number of nodes, as legs shrink.
    hot: float = 250.0
    """Where a new anneal begins: about the cost of a trip, so that even which periods are driven is still fluid."""
    many_trips: tuple[int, int] = (50, 500)
    """A plan with n times as many takes n short anneals' work to settle from `hot`. With less it is only `reheated`.

    The second is for a mixed fleet, whose choice of vehicles changes only while it is hot."""
    reheated: float = 150.0
    cold: float = 8.0
    perturbation_hot: float = 100.0
    perturbation_cold: float = 6.0
    perturbation_acceptance: float = 5.0

    # Moves that keep the quantities. The rest plan sites anew.
    cross: float = 0.2
    reorder: float = 0.3
    """With `cross`, half of all moves."""
    two_opt: float = 0.3
    """Divided by the trip's stops, since a sweep is slow."""
    reverse_timed: float = 0.1
    """That a crossing first turns a trip round, which windows seldom allow. Without times, half do."""
    swap_trips: float = 0.25
    """Of the crossings, where vehicles differ or reload."""
    change_vehicles: float = 0.2
    """Of the reorderings, where vehicles differ: those that share out a few whole trips among other vehicles."""
    most_trips_shared_out: int = 3
    another_vehicle: float = 0.3
    """That the next of their stops, too, opens a trip of the chosen type."""
    most_rerouted: int = 16
    near_stops: int = 60
    """In a large network, a trip with none of a site's so many nearest can take it only as its first or last stop."""
    large_network: int = 300
    overlooked_places: int = 50
    """An insertion passes over one place in so many, for variety."""

    # Planning sites anew.
    most_replanned: int = 8
    empty_a_trip: float = 0.3
    """Divided by the trip's stops."""
    ruin_strings: float = 0.6
    """Otherwise the sites around one."""
    stay_in_trip: float = 0.3
    """That the next string comes from the same trip."""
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
    order_at_random: float = 0.5
    order_by_size: float = 0.25
    order_farthest_first: float = 0.18
    """Otherwise nearest first."""

    # Shifting whole trips.
    shift_share: float = 0.4
    """Of an anneal's work, until it is `shifts_until` of its way through."""
    shifts_until: float = 0.75
    shift_temperature: float = 0.5
    """As a share of the anneal's. A shift gains from tidying many sites, which is no credit to the shift."""
    only_drop: float = 0.2
    only_copy: float = 0.2
    """Otherwise the trip is copied and dropped, which moves it."""
    other_type: float = 0.2
    """The odds of a copy going to a given vehicle of another type, against one of the same."""
    shift_another: float = 0.25
    """That one more trip nearby changes with it."""
    adapting_neighbours: int = 4
    """For each site on the trips, itself included."""
    most_sweeps: int = 4
    sweep_fading: float = 0.7
    """What further sweeps may be hoped to gain, as a share of the last one's gain."""

    # Overloads.
    first_penalty: float = 100.0
    overloaded_share: float = 0.7
    """The share of its time that the penalty lets an anneal spend above the vehicles' capacity."""

    # Perturbations: the shares that move a trip to another period, move a period's trips, drop a trip and add one.
    perturbations: tuple[float, float, float, float] = (0.45, 0.15, 0.25, 0.15)
    perturbation_moves_a_site: int = 30


PARAMETERS = Parameters()
