"""Users' files, as they save them, into typed frames and a list of data issues.

A file becomes a grid of text (`formats`), in which the table is found and its columns are typed (`tables`, by way of
`values`). They are then held to the rules of that input (`inputs`). `loading` runs those steps.
"""

from warehouse.reading.context import Context
from warehouse.reading.finding import detect_kind, find_files
from warehouse.reading.issues import ReadingError
from warehouse.reading.loading import Loaded, read_input

__all__ = [
    "Context",
    "Loaded",
    "ReadingError",
    "detect_kind",
    "find_files",
    "read_input",
]
