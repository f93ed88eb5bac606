"""What a forecast is made of: a mended history, its level and season, like days, and the effects of events."""
