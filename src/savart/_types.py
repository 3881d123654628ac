"""Type names shared by all packages."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = int | np.random.Generator
Apply = Callable[[Array], Array]
Progress = Callable[[str], None]
