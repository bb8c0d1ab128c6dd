"""Certified sparse and structured precision matrices, by the dual spectral projected gradient method."""

from dspg.errors import InvalidProblem, NoSolution
from dspg.request.problem import Problem
from dspg.result import Progress, Result

__all__ = ["InvalidProblem", "NoSolution", "Problem", "Progress", "Result"]
