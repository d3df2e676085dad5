"""Type aliases shared across the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# numpy's single or double precision.
Precision: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
