from ._interface import Context as Context
from ._interface import Problem as Problem
from ._interface import Section as Section
from ._interface import Settings as Settings
from ._interface import Stage as Stage
from ._interface import Verdict as Verdict
