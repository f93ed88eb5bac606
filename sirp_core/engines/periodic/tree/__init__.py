"""The L-shaped method (Benders decomposition by scenario) in one branch-and-cut tree: HiGHS has no lazy rows."""
