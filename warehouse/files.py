from schemas.files import exists, make_folder, move, names_in, write_file  # noqa: F401  # FORWARD
