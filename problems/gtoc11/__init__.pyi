from ._instances import training_instances as training_instances
from ._problem import PROBLEM as PROBLEM
