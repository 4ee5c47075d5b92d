from ._problem import PROBLEM as PROBLEM
