from sirp_core.checker import check as check  # FORWARD
