"""From demand history to a forecast, and from a forecast to scenarios. docs/forecast.md describes it.

No forecasting library or pretrained model is used. LightGBM and Chronos-2, alone or averaged with this forecast, did no
better on the public histories' held-out weeks.
"""
