from sirp_core.model.validation import InvalidInputError as InvalidInputError  # FORWARD
