from schemas.wording import against_the_best  # noqa: F401  # FORWARD
