from sirp_core.engines.periodic.formulation.matrices import NO_ROWS, Rows, grouped_rows, stack, table_rows  # noqa: F401  # FORWARD
