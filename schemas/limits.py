"""The sizes past which input is refused. They lie well above real use, and make a mistake fail quickly."""

MAX_FILE_BYTES = 1_000_000_000
"""One input file or object, after decompression; or what one query gives."""
MAX_WORKBOOK_BYTES = 400_000_000
"""One workbook, unzipped."""
MAX_REPLY_BYTES = 100_000_000
"""A routing server's saved reply."""
MAX_LINE_CHARACTERS = 1_000_000
MAX_COLUMNS = 10_100
MAX_ROWS = 30_000_000
"""Rows of one input, all its files together. A filled cell of a wide table counts as a row."""
MAX_CELLS = 120_000_000
"""Rows times columns of one file."""
MAX_SHEET_CELLS = 15_000_000
"""Rows times columns of one sheet, up to its last filled cell."""
MAX_SETTINGS_BYTES = 1_000_000

MAX_SITES = 10_000
"""In all regions together. The solver takes half as many in one."""
MAX_DEPOTS = 100
"""Of one region, with its yards."""
MAX_VEHICLES = 1_000
MAX_SHIFTS = 10_000
"""Rows of a file of drivers."""
MAX_ABSENCES = 10_000
MAX_VEHICLE_TYPES = 50
MAX_TRIPS = 50
"""Of one vehicle in one period, and stops at one site."""
MAX_COMPARTMENTS = 16
MAX_PRODUCTS = 500
MAX_SITE_PRODUCTS = 200_000
MAX_HORIZON = 366
MAX_REGRESSORS = 20
MAX_SCENARIOS = 10_000
MAX_ID_CHARACTERS = 200
MAX_MAGNITUDE = 1e12
"""Any quantity, cost or distance."""
FIRST_YEAR = 1950
LAST_YEAR = 2100

MAX_LISTED_ISSUES = 100_000
"""Data issues listed for one file. Further ones are counted."""
