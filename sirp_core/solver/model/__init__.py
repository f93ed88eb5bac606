"""The model of docs/model.md in Pyomo, and its compilation to the matrices that HiGHS is given.

Every function here takes a scaled instance. Nodes count from 0, the depot; periods count from 0.
"""
