"""What a run's tables say, in the figures and words that the report, the terminal and the exports share."""
