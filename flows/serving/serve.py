from flows.serving import serve_workspace  # noqa: F401  # FORWARD
