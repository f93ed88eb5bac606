"""The compiled heart of the search: its data, its state, and the moves that change that."""
