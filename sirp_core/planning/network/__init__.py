"""From the warehouse's tables to the solver's instances, one region at a time."""

from sirp_core.planning.network.network import Network, split_into_networks

__all__ = ["Network", "split_into_networks"]
