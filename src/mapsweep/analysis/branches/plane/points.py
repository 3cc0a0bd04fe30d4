"""Tables of points u = (x, p, q) on bifurcation curves, and the box in which they lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mapsweep.analysis.numerics.arrays import Array, Floats, Indices, Mask
from mapsweep.kernel.continuation import End, Ranges, Solutions

STATES, PARAMETERS = np.s_[..., :-2], np.s_[..., -2:]  # of u


class Table:
    """A dataclass of arrays that all have the same first axis. It is indexed as each of them is."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Indices | Mask | slice) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    def __setitem__(self, rows: Indices | Mask, other: Self) -> None:
        for name, column in vars(self).items():
            column[rows] = getattr(other, name)

    def having(self, rows: Indices, other: Self) -> Self:
        """A copy, with the other table in place of these rows."""
        copy = self[np.arange(len(self))]
        copy[rows] = other
        return copy

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        return cls(**{name: np.concatenate([getattr(each, name) for each in tables]) for name in vars(tables[0])})


@dataclass(frozen=True)
class Points(Solutions, Table):
    """Solutions of a curve's equations. In a table of curves, each curve's points are together and in order."""

    end: Array  # an End, at the first and the last point of a curve

    @classmethod
    def unsolved(cls, seeds: Indices, size: int) -> Self:
        """A row of NaN for each of these seeds, for a map with so many states."""
        shapes: dict[str, tuple[int, ...]] = {"matrix": (size, size), "unfolding": (size + 2, 2)}
        shapes |= dict.fromkeys(("u", "tangent", "unit", "knee"), (size + 2,))
        shapes |= dict.fromkeys(("greatest", "typical"), (size,))
        shapes |= dict.fromkeys(("cosine", "margin", "orientation", "alignment"), ())
        columns = {name: np.full((len(seeds), *shape), np.nan) for name, shape in shapes.items()}
        columns |= {name: np.zeros(len(seeds)) for name in ("position", "is_held")}
        return cls(seed=seeds.astype(np.int64), end=np.full(len(seeds), End.NONE), **columns)

    @property
    def is_solved(self) -> Mask:
        return np.isfinite(self.u[:, -1])

    @property
    def segments(self) -> Indices:
        """In a table of curves, the rows whose next row is on the same curve."""
        return np.flatnonzero(self.seed[:-1] == self.seed[1:])

    def in_order(self) -> "Points":
        return self[np.lexsort((self.position, self.seed))]


@dataclass(frozen=True)
class Box:
    """The ranges of p and q. Each array has a value for p and one for q."""

    low: Floats
    high: Floats
    least: Floats  # the least modulus, other than 0, of the values that the sweep gave to the parameter

    @property
    def ranges(self) -> Ranges:
        e_folds = np.maximum(np.log(np.maximum(-self.low, self.high) / self.least), 1)
        return Ranges(self.low, self.high, self.least, np.where(self.low * self.high < 0, np.inf, e_folds))

    def shares(self, parameters: Floats) -> Floats:
        """How far across the box they lie, from 0 to 1: the mean of that on a linear axis and on a logarithmic one."""
        low, high, logs = (np.arcsinh(each / self.least) for each in (self.low, self.high, parameters))
        return np.asarray(((parameters - self.low) / (self.high - self.low) + (logs - low) / (high - low)) / 2)


def norm(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.vecdot(vectors, vectors)))


def normalised(vectors: Floats) -> Floats:
    return vectors / norm(vectors)[..., np.newaxis]
