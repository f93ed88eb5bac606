"""A target for the fill rate, met by putting a price on lost sales. docs/service-target.md has the method.

Each product has its own price and meets the target by itself, since their units differ. Arrays here always have a last
axis for products.
"""
