"""The second stage: what given quantities cost in each scenario, and the quantities that cost least."""
