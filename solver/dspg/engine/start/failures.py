"""Why a solve could not begin. The engine gives the evidence, and its caller the words."""

from dataclasses import dataclass

import numpy as np

from dspg.engine.start.unbounded import Ray


class CannotStart(Exception):
    pass


@dataclass
class NoDualPoint(CannotStart):
    """No positive definite W was found. A ray proves that there is none."""

    ray: Ray | None


@dataclass
class NoPrimalPoint(CannotStart):
    """No positive definite X meets the constraints on these variables; or, with None, none was found."""

    variables: np.ndarray | None


@dataclass
class Contradiction(CannotStart):
    """No matrix at all meets the linear constraints. These cannot hold with the rest."""

    rows: np.ndarray
