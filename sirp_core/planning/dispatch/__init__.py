"""One period's transfers, once its demand is known and while later demand is not."""

from sirp_core.planning.dispatch.booking import Dispatch, after_demand, dispatch

__all__ = ["Dispatch", "after_demand", "dispatch"]
