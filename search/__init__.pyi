from ._ensemble import select_ensemble as select_ensemble
from ._explore import explore as explore
from ._settings import TreeSettings as TreeSettings
from ._tree import Nodes as Nodes
from ._tree import Standing as Standing
from ._tree import TreeProblem as TreeProblem
