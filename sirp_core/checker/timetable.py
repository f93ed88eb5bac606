from sirp_core.model.timetable import timetable as timetable  # FORWARD
