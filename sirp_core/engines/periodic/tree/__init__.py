"""The L-shaped method in one branch-and-cut tree over HiGHS's LP, which has no lazy rows of its own."""
