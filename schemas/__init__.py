"""What valid data is: the settings, and models of every table in and out."""
