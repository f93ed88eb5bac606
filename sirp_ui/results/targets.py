from sirp_ui.results.figures import out_of_reach  # noqa: F401  # FORWARD
