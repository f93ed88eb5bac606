"""What really happens to stock: one period's step, the ledger of many, and demand worked out from levels."""
