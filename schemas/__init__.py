"""What all packages share: the settings, the tables in and out, notices, errors, and how a file is written."""
