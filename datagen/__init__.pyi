from ._executor import Executor as Executor
from ._monitor import Monitor as Monitor
from ._task import Task as Task
