"""The clock engine's tuning, which it is given when it is made. None of it is compiled in.

Costs and temperatures are in *stops*: shares of what a stop typically costs. A unit of work is about a second of one
core.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class MoveParameters:
    """What the kernels read. Those that are not described are chances."""

    # Pricing.
    least_breach: float = 0.3
    """Added to a site's breach, which is counted in days of demand, so that a small one matters too."""
    notable_shortage: float = 0.01
    """In stops. A smaller one gets no visit."""
    idle_stop: float = 1e-4
    """In stops, for each stop. It keeps plans tidy where one costs nothing."""
    path_stops: int = 30
    """Those that the search for an augmenting path looks at, besides where it starts."""
    optimism: float = 0.3
    """The most that a move is hoped to gain from trips and sites that it does not touch, in full loads and stops."""
    reload_price: float = 6.0
    """In stops: what a full load is worth, when an overloaded trip might be split."""

    # Recreating.
    most_visits: int = 30
    few_duties: float = 12.0
    """If more could be in time for a visit, those that serve the `near_sites` are tried first."""
    near_sites: int = 16
    good_place: float = 1.5
    """In stops. With a place about this cheap among them, the others are not tried."""
    blink: float = 0.02
    noise: float = 0.1
    """In stops, on each place's score."""
    small_load_price: float = 0.5
    """On the load by which a visit falls short of a useful one, as a share of what bringing it usually costs."""
    reward_weight: float = 0.3
    push_price: float = 0.002
    """In stops, for each minute by which the next duty would be put off."""
    hasten_minutes: float = 240.0
    cheap_duty: float = 0.2
    nearest_duty: float = 0.7
    """A new duty is taken to cost at least this share of the site's round trip."""
    crews_tried: int = 10
    """The most, for a new duty."""
    eject: float = 0.7
    lateness_power: float = 3.0
    """The higher, the nearer to when the site is due does a new duty aim."""
    opening_minutes: float = 1440.0
    """For so long, a vehicle is hoped to have goods aboard."""
    due_margin: float = 4.0
    """A site is due when its mean stock falls to this many times what the scenarios lose beyond the mean demand."""
    least_room: float = 0.2
    """The share of what a site lacks that must fit for a visit to be tried."""
    split_order: float = 0.3
    """The share of an order's penalty that counts, for the part that a visit leaves to another."""

    # Ruining.
    most_strings: int = 3
    longest_ruin: int = 10
    most_sites: int = 4
    ruin_minutes: float = 3000.0
    ruin_cycles: float = 2.0
    reassign_ruined: float = 0.1
    drop_loading: float = 0.3

    # Small moves.
    longest_string: int = 4
    longest_reversal: int = 6
    nearness_power: float = 2.5
    any_partner: float = 0.25
    own_duty: float = 0.3
    duties_a_day: float = 0.7
    """The most that are drawn for each period, to find one near in time."""
    overlook: float = 0.1
    backwards: float = 0.3
    with_loading: float = 0.25
    any_depot: float = 0.2
    join_duties: float = 0.25
    fetch_before: float = 0.3
    same_crew: float = 0.3
    keep_starts: float = 0.3
    longest_shift: float = 720.0
    """In minutes, like the next two."""
    longest_pause: float = 720.0
    longest_move: float = 4000.0
    margin_step: float = 1.0
    """In standard deviations."""


@dataclass(frozen=True)
class PriceParameters:
    """For what an instance does not state."""

    neighbours: int = 24
    usual_fill: float = 0.7
    """A delivery is taken to be this share of what fits."""
    spare_load: float = 0.1
    """A load more on a trip costs this share of what bringing one usually does."""
    lost_room: float = 0.3
    """And a load less costs this share, later."""
    lender_risk: float = 0.3
    """A load lent by a neighbour costs this share of a lost sale, besides its lane."""
    trusts_carrier: bool = False
    """Price any shortage at its cheapest lane, whether or not there is stock to send and room for it."""
    call_out_days: float = 0.3
    """The demand that a call-out is taken to bring."""
    idle_minute: float = 1e-6
    """In stops. It keeps plans tidy where time costs nothing."""
    prohibitive: float = 100.0
    """In the longest round trips."""


@dataclass(frozen=True)
class AnnealParameters:
    first_temperature: float = 3.0
    last_temperature: float = 0.06
    small_move_heat: float = 0.25
    """Their share of the temperature. A ruin is followed by greedy choices, so it can bear a higher one."""
    mending_temperature: float = 0.03
    chunk_work: float = 0.01
    """Between two changes of the temperature, the penalties and the moves' shares; less in a short round."""
    least_chunks: int = 200
    first_weight: float = 2.0
    """A site's breach is priced at this many of its round trips, or days of lost sales, at first."""
    least_weight: float = 1.0
    last_weight: float = 20.0
    """What `least_weight` rises to by the end of a round, from `strict_from` of the way."""
    strict_from: float = 0.5
    weight_rise: float = 1.1
    weight_decay: float = 0.995
    reward_share: float = 1.0
    """Of the present cost per load."""
    least_share: float = 0.15
    """Of the work, spread evenly over the moves. The rest goes by their recent gains."""
    memory: float = 0.99
    """What is left of those after each chunk."""
    ruin_favour: float = 4.0
    """A ruin gets so many times more work than a small move that gains as much, times its `Move.ruins`."""
    gain_power: float = 0.5


@dataclass(frozen=True)
class TimeShares:
    """Shares of the whole solve, unless they say otherwise."""

    first_plan: float = 0.1
    """The most for building it, and for mending it until it keeps the rules."""
    ample_round: float = 1e-3
    """Work. Times the stops to `ample_power`, it is a round after which a longer one gains little."""
    ample_power: float = 2.2
    least_round: float = 0.03
    vain_rounds: int = 8
    """The solve ends after so many in a row that find nothing better."""
    rounds_for_a_plan: int = 60
    """In its place, while there is no plan."""
    stages: int = 40
    """Of a round."""
    together_from: float = 0.3
    """Of a round."""
    reporting: float = 0.05
    """For checking better plans as they are found."""
    polish_checks: float = 12.0
    """The last LP is left the time of so many checks, and at most `most_polish`."""
    most_polish: float = 0.3
    last_checks: float = 1.5
    """And checking its plan, of so many."""
    margin: float = 0.01


@dataclass(frozen=True)
class Parameters:
    shares: TimeShares = field(default_factory=TimeShares)
    moves: MoveParameters = field(default_factory=MoveParameters)
    prices: PriceParameters = field(default_factory=PriceParameters)
    anneal: AnnealParameters = field(default_factory=AnnealParameters)
