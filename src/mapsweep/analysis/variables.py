"""Every result variable, declared once."""

from dataclasses import dataclass
from enum import IntEnum

from mapsweep.analysis.problem import Problem


class Outcome(IntEnum):
    NOT_COMPUTED = 0
    EXTINCT = 1
    EQUILIBRIUM = 2
    CYCLE = 3
    QUASIPERIODIC = 4
    CHAOTIC = 5
    DIVERGED = 6
    INVALID = 7
    UNSTABLE = 8
    UNDECIDED = 9
    HETEROCLINIC = 10


class Response(IntEnum):
    NOT_COMPUTED = 0
    ATTENUANT = 1
    NEUTRAL = 2
    RESONANT = 3
    UNDEFINED = 4


class Leading(IntEnum):
    """The kind of the multiplier of largest modulus."""

    NOT_COMPUTED = 0
    POSITIVE = 1
    NEGATIVE = 2
    COMPLEX = 3
    UNDEFINED = 4


class Persistence(IntEnum):
    NOT_COMPUTED = 0
    LOST = 1
    PERSISTS = 2
    UNDEFINED = 3


class Agreement(IntEnum):
    """Whether the main orbit and all the other starts reach one attractor."""

    NOT_COMPUTED = 0
    AGREE = 1
    DIFFER = 2
    UNDECIDED = 3


@dataclass(frozen=True)
class Variable:
    """A per-set result. `dims` follow the set's own. The fill value is NaN for floats and 0 for the rest."""

    name: str
    dtype: str
    meaning: str
    dims: tuple[str, ...] = ()
    flags: type[IntEnum] | None = None
    analysis: str | None = None  # the field of `Analyses` that switches it on
    default: bool = True

    @property
    def flag_meanings(self) -> list[str]:
        return [flag.name.lower() for flag in self.flags or ()]


_STATE = ("state",)
_DECLARED = (
    Variable("outcome", "uint8", "long-run fate of the orbit", flags=Outcome),
    Variable("period", "int32", "least period on the attractor; 0 where there is none"),
    Variable("multiplier", "float64", "spectral radius of the Jacobian product over lcm(period, p) steps"),
    Variable("lyapunov", "float64", "largest Lyapunov exponent, per step, natural log"),
    Variable("state_mean", "float64", "time average on the attractor", _STATE),
    Variable("steps", "int32", "steps used"),
    Variable("state_min", "float64", "least value on the attractor", _STATE, default=False),
    Variable("state_max", "float64", "greatest value on the attractor", _STATE, default=False),
    Variable("state_final", "float64", "a state on the attractor at phase 0", _STATE, default=False),
    Variable("lyapunov_error", "float64", "estimated error of the exponent; 0 on a periodic orbit", default=False),
    Variable("leading_multiplier", "uint8", "kind of the largest multiplier", flags=Leading, default=False),
    Variable("persistence", "uint8", "whether the state stays away from zero", _STATE, Persistence, default=False),
    Variable("orbit", "float64", "consecutive states", ("point", "state"), analysis="orbit"),
    Variable("baseline", "float64", "mean without forcing", _STATE, analysis="response"),
    Variable("excess", "float64", "mean minus baseline", _STATE, analysis="response"),
    Variable("response", "uint8", "sign of the total excess", (), Response, "response"),
    Variable("response_by_state", "uint8", "sign of the excess", _STATE, Response, "response"),
    Variable(
        "signature_linear", "float64", "first-order terms of the mean", ("state", "strength_i"), analysis="signature"
    ),
    Variable(
        "signature",
        "float64",
        "second-order terms of the mean",
        ("state", "strength_i", "strength_j"),
        analysis="signature",
    ),
    Variable("signature_sign", "uint8", "sign of the predicted total excess", (), Response, "signature"),
    Variable("signature_sign_by_state", "uint8", "sign of the predicted excess", _STATE, Response, "signature"),
    Variable("equilibrium", "float64", "non-zero fixed point or period-p orbit", _STATE, analysis="equilibrium"),
    Variable("equilibrium_multiplier", "float64", "its multiplier over p steps", analysis="equilibrium"),
    Variable("origin_multiplier", "float64", "the origin's multiplier over p steps", analysis="equilibrium"),
    Variable("spectrum", "float64", "all Lyapunov exponents, largest first", ("exponent",), analysis="spectrum"),
    Variable("attractors", "int32", "distinct attractors that the starts reach", analysis="starts"),
    Variable("basin_share", "float64", "share of decided starts that end as the main orbit does", analysis="starts"),
    Variable("starts_undecided", "int32", "starts whose fate is undecided", analysis="starts"),
    Variable("starts_agreement", "uint8", "whether all starts reach one attractor", (), Agreement, "starts"),
)
VARIABLES = {variable.name: variable for variable in _DECLARED}


def available(problem: Problem) -> list[Variable]:
    """The variables that this problem's analyses can give."""
    return [each for each in _DECLARED if each.analysis is None or getattr(problem.analyses, each.analysis)]


def coordinates(problem: Problem) -> dict[str, list[str] | list[int]]:
    """The labels along each dimension that those variables add to a set's own."""
    states, analyses = problem.model.states, problem.analyses
    labels: dict[str, list[str] | list[int]] = {"state": list(states)}
    if analyses.orbit:
        labels["point"] = list(range(analyses.orbit.points))
    if analyses.signature:
        labels["strength_i"] = labels["strength_j"] = list(analyses.signature.strengths)
    if analyses.spectrum:
        labels["exponent"] = list(range(len(states)))
    return labels
