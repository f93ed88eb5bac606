"""A `sirp.toml` for the user's own files, as they are.

Each of the files' `sheets` and columns is given a role (`roles`, `quantities`). A role that both the header and the
values bear out is taken as it is. One that rests on only one of them is a guess, and the `draft` marks every guess.
The settings are tried by a load that stores nothing (`proposal`), and what no file has gets `stand_ins`.
"""
