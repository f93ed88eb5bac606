"""The master's LP, and the dual simplex method that solves it again after each cut or branch."""
