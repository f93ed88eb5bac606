"""From the warehouse's tables to the solver's instances, one region at a time."""

from sirp_core.planning.network.network import Network
from sirp_core.planning.network.regions import split_into_networks, with_horizon

__all__ = ["Network", "split_into_networks", "with_horizon"]
