# FORWARD
from schemas.notices import clock as clock
from sirp_core.model.routes import duties as duties
from sirp_core.model.timetable import TripTimes as TripTimes
from sirp_core.model.timetable import timetable as timetable
