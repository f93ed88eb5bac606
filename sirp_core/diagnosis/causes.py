from sirp_core.diagnosis.reach import Cause as Cause  # FORWARD
