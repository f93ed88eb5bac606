from sirp_core.formats.instance_file import rounded_distances as rounded_distances  # FORWARD
