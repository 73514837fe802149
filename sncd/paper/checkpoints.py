"""Stop a path of the paper's solvers between two λ, and go on from there in another process."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Floats

Arrays = Mapping[str, NDArray[Any]]
STEP, IDENTITY = "step", "identity"
STORED_NAMES = {"strength": "level"}  # fields that the stored format calls otherwise


class Checkpoint(Protocol):
    def load(self) -> Arrays: ...

    def save(self, arrays: Arrays) -> None: ...

    def reject(self) -> None:
        """Hear that the fit starts again, since what was loaded is not its own."""


class PathState:
    """Every array that the kernels carry from one λ to the next."""

    def __init__(self, checkpoint: Checkpoint, identity: Floats, **groups: Any) -> None:
        """`identity` tells this fit from others, and `groups` are named tuples."""
        self._checkpoint = checkpoint
        self._identity = identity
        self._arrays = {
            f"{group}.{STORED_NAMES.get(name, name)}": value
            for group, fields in groups.items()
            for name, value in fields._asdict().items()
            if isinstance(value, np.ndarray) and value.size
        }

    def save(self, next_step: int) -> None:
        self._checkpoint.save(self._before(next_step))

    def restore(self) -> int:
        """Return the step to take next, which is 0 if the checkpoint is not of this fit."""
        saved = self._checkpoint.load()
        if not self._is_own(saved):
            self._checkpoint.reject()
            return 0
        for name, array in self._arrays.items():
            array[...] = saved[name]
        return int(saved[STEP])

    def _before(self, step: int) -> Arrays:
        return {**self._arrays, STEP: np.array(step), IDENTITY: self._identity}

    def _is_own(self, saved: Arrays) -> bool:
        if _layout(saved) != _layout(self._before(0)):
            return False
        return np.allclose(saved[IDENTITY], self._identity, rtol=1e-9)  # machines round apart


def _layout(arrays: Arrays) -> dict[str, tuple[int, ...]]:
    return {name: array.shape for name, array in arrays.items() if array.size}
