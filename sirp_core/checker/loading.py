# FORWARD
from sirp_core.model.compartments import Load as Load
from sirp_core.model.compartments import loading_list as loading_list
