"""What people touch: the command line, the wizard, the report and the sheets."""
