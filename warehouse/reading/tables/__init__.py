"""From a grid to typed columns: finding the table and its headers, taking its entries, and reading each field."""
