"""The model of docs/model.md in Pyomo, and its compilation to the matrices that HiGHS is given."""
