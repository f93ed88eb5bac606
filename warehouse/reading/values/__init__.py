"""From text to numbers, dates and keywords. A column's form is decided from all its values."""
