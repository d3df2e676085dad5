"""Type aliases shared across the package."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from os import PathLike
from typing import IO, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
# numpy's single or double precision.
Precision: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Path: TypeAlias = str | PathLike[str] | IO[bytes]
# A column's or a term's name.
Name: TypeAlias = Hashable
Terms: TypeAlias = Name | Sequence[Name] | None
Vector: TypeAlias = Array | pd.Series | pd.Index | Sequence[Hashable]
# The units or the periods: a column's name, or a label for each row.
RowLabel: TypeAlias = Name | Vector | None
# A panel variable: a column's name, a value for each row, or a table of periods by units.
Values: TypeAlias = Name | Vector | pd.DataFrame
Restrictions: TypeAlias = str | Sequence[str] | Array | pd.Series | pd.DataFrame | tuple[Any, Any]
Freq: TypeAlias = int | float | str | pd.offsets.BaseOffset | None
Lags: TypeAlias = Mapping[Name, Name | Sequence[Name]]
Units: TypeAlias = Name | Collection[Hashable]
Groups: TypeAlias = Name | Vector | pd.DataFrame | Mapping[Any, Hashable | Collection[Hashable]]
Coords: TypeAlias = Sequence[Name | Vector] | pd.DataFrame | Array | Mapping[Any, Collection[float]]
Averages: TypeAlias = Name | Sequence[Name] | Mapping[Any, int]
Neighbors: TypeAlias = pd.DataFrame | Array | sparse.spmatrix | Mapping[Any, Collection[Hashable]]


class Table(Protocol):
    """A pandas, polars or Arrow table."""

    @property
    def columns(self) -> object:
        """Its columns, or their names."""


Data: TypeAlias = Table | Mapping[Any, Vector]
