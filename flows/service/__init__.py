"""Planning a workspace to `plan.fill_rate`. The mathematics is in `sirp_core.service`."""
