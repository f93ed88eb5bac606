"""The inputs without dates: the sites, what they stock, and the roads between them."""
