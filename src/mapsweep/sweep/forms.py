"""The Python twins of a sweep file's forms. A `Sweep` checks them, so that its messages can name the parameter."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar


@dataclass(frozen=True, repr=False)
class Form:
    _key: ClassVar[str]

    def __repr__(self) -> str:
        arguments, limits = _parts(self)
        shown = [*map(repr, arguments), *(f"{name}={value!r}" for name, value in limits.items())]
        return f"{type(self).__name__}({', '.join(shown)})"


def _parts(form: Form) -> tuple[list[Any], dict[str, Any]]:
    given = [(each, getattr(form, each.name)) for each in fields(form)]
    limits = {each.name: value for each, value in given if each.kw_only and value is not None}
    return [value for each, value in given if not each.kw_only], limits


def as_in_file(form: Form) -> dict[str, Any]:
    """The table that a sweep file would hold.

    >>> as_in_file(Normal(8, 3, min=0))
    {'normal': [8, 3], 'min': 0}
    """
    arguments, limits = _parts(form)
    return {form._key: arguments if len(arguments) > 1 else arguments[0], **limits}


@dataclass(frozen=True, repr=False)
class _Draw(Form):
    min: float | None = field(default=None, kw_only=True)
    max: float | None = field(default=None, kw_only=True)


@dataclass(frozen=True, repr=False)
class Uniform(_Draw):
    """A draw that is uniform between `low` and `high`."""

    _key = "uniform"
    low: float
    high: float


@dataclass(frozen=True, repr=False)
class LogUniform(_Draw):
    """A draw between `low` and `high` whose logarithm is uniform."""

    _key = "loguniform"
    low: float
    high: float


@dataclass(frozen=True, repr=False)
class Normal(_Draw):
    """A normal draw. `min` and `max` truncate it, as if values beyond them were drawn again."""

    _key = "normal"
    mean: float
    sd: float


@dataclass(frozen=True, repr=False)
class LogNormal(_Draw):
    """A draw whose natural logarithm is normal, with mean `mu` and standard deviation `sigma`."""

    _key = "lognormal"
    mu: float
    sigma: float


@dataclass(frozen=True, repr=False)
class Beta(_Draw):
    """A draw between 0 and 1 from the beta distribution, whose mean is a / (a + b)."""

    _key = "beta"
    a: float
    b: float


@dataclass(frozen=True, repr=False)
class Gamma(_Draw):
    """A draw from the gamma distribution, whose mean is shape * scale."""

    _key = "gamma"
    shape: float
    scale: float


@dataclass(frozen=True, repr=False)
class Linspace(Form):
    """A grid axis of `n` evenly spaced values, both ends included."""

    _key = "linspace"
    low: float
    high: float
    n: int


@dataclass(frozen=True, repr=False)
class Geomspace(Form):
    """A grid axis of `n` values in constant ratio, both ends included."""

    _key = "geomspace"
    low: float
    high: float
    n: int


@dataclass(frozen=True, repr=False)
class Values(Form):
    """A grid axis of the listed values."""

    _key = "values"
    values: Iterable[float]


@dataclass(frozen=True, repr=False)
class Phases(Form):
    """Periodic forcing: entry i acts on the step from t to t + 1 when t modulo their number is i.

    An entry is a number, an expression or a draw.
    """

    _key = "phases"
    entries: Iterable[Any]
