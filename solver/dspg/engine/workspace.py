"""The large buffers that every part of one solve shares."""

from functools import cached_property

import numpy as np

from dspg.engine.factors import Factors
from dspg.model.layout import Layout
from dspg.numerics.arrays import Floats


class Workspace:
    """Nothing in it outlives the call that filled it."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    @cached_property
    def double(self) -> Factors:
        return Factors(self._layout)

    @cached_property
    def single(self) -> Factors:
        return Factors(self._layout, np.float32)

    @cached_property
    def packed(self) -> Floats:
        return np.empty(self._layout.length)
