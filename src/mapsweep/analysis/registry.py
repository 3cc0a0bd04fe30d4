"""Every analysis, in the order in which their results are stored."""

from typing import Any

from mapsweep.analysis.base import Analysis, Options, Variable
from mapsweep.analysis.methods.attractor import Attractor
from mapsweep.analysis.methods.branch import Branch
from mapsweep.analysis.methods.elasticity import Elasticity
from mapsweep.analysis.methods.equilibrium import Equilibrium
from mapsweep.analysis.methods.fit import Fit
from mapsweep.analysis.methods.frequency import Frequency
from mapsweep.analysis.methods.invasion import Invasion
from mapsweep.analysis.methods.orbit import Orbit
from mapsweep.analysis.methods.ramp import Ramp
from mapsweep.analysis.methods.reactivity import Reactivity
from mapsweep.analysis.methods.response import ResponseToForcing
from mapsweep.analysis.methods.sensitivity import Sensitivity
from mapsweep.analysis.methods.signature import Signature
from mapsweep.analysis.methods.spectrum import Spectrum
from mapsweep.analysis.methods.stages import Stages
from mapsweep.analysis.methods.starts import Starts
from mapsweep.analysis.methods.stationary import Stationary
from mapsweep.analysis.methods.viability import Viability
from mapsweep.checks import is_list, section, texts

ANALYSES: dict[str, type[Analysis]] = {}
ALWAYS_ON: list[type[Analysis]] = []
VARIABLES: dict[str, Variable] = {}
OWNERS: dict[str, type[Analysis]] = {}  # of each variable


def register(analysis: type[Analysis]) -> type[Analysis]:
    if analysis.name:
        ANALYSES[analysis.name] = analysis
    else:
        ALWAYS_ON.append(analysis)
    for variable in analysis.variables:
        assert variable.name not in VARIABLES, variable.name
        VARIABLES[variable.name], OWNERS[variable.name] = variable, analysis
    return analysis


for _each in (
    Attractor,
    Orbit,
    ResponseToForcing,
    Signature,
    Equilibrium,
    Spectrum,
    Starts,
    Sensitivity,
    Invasion,
    Stages,
    Elasticity,
    Reactivity,
    Frequency,
    Branch,
    Ramp,
    Viability,
    Stationary,
    Fit,
):
    register(_each)


def checked_analyses(given: Any) -> dict[str, Options]:
    """Each analysis that is switched on, with its defaults filled in. True stands for an empty table."""
    if is_list(given) or isinstance(given, str):
        given = dict.fromkeys(texts(given, "analysis"), True)
    checked = {}
    for name, options in section(given, "analysis", ANALYSES).items():
        if options is not False:
            analysis, where = ANALYSES[name], f"analysis.{name}"
            checked[name] = analysis.checked(section({} if options is True else options, where, analysis.keys), where)
    return checked


def table_for(variable: str) -> str:
    """What a sweep must have for this result, in words."""
    needs = VARIABLES[variable].needs or "[analysis.invasion]" * variable.startswith("stochastic_invasion")
    return f"the table [analysis.{OWNERS[variable].name}]" + f", with {needs}" * bool(needs)
