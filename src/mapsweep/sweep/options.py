"""The [analysis.*] tables: first their shape, then what they mean for one case."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

from mapsweep.analysis.problem import (
    Analyses,
    EquilibriumOptions,
    OrbitOptions,
    ResponseOptions,
    SignatureOptions,
    StartsOptions,
)
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.graph import Node, names
from mapsweep.expression.tokens import plain
from mapsweep.model import Model
from mapsweep.model.model import notes_of, update_of
from mapsweep.sweep.checks import choice, is_list, listed, name_list, named, real, section, shown, texts, whole

MAX_POINTS = 1_000_000
MAX_DISCARD = 2_000_000_000
MAX_STARTS = 10_000
MAX_STRENGTHS = 32
MAX_QUANTITIES = 32

_KEYS = {
    "orbit": ("points", "discard"),
    "response": ("baseline", "average"),
    "signature": ("strengths",),
    "equilibrium": ("guess",),
    "spectrum": (),
    "starts": ("count", "box", "scale"),
    "sensitivity": ("of", "parameters"),
}

Options = dict[str, Any]


def checked_expression(value: Any, where: str) -> str:
    """An expression's text. A number counts as one."""
    if isinstance(value, str):
        return plain(value)
    if is_list(value) or isinstance(value, dict | bool):
        raise InputError(f"{where}: expected an expression in quotes, not {shown(value)}")
    return repr(real(value, where))


def checked_analyses(given: Any) -> dict[str, Options]:
    """Each analysis that is switched on, with its defaults filled in. True stands for an empty table."""
    if is_list(given) or isinstance(given, str):
        given = dict.fromkeys(texts(given, "analysis"), True)
    checked = {}
    for name, options in section(given, "analysis", _KEYS).items():
        if options is not False:
            where = f"analysis.{name}"
            checked[name] = _CHECKS[name](section({} if options is True else options, where, _KEYS[name]), where)
    return checked


def _orbit(given: Options, where: str) -> Options:
    options = {"points": whole(given.get("points", OrbitOptions.points), f"{where}.points", 1, MAX_POINTS)}
    if "discard" in given:
        options["discard"] = whole(given["discard"], f"{where}.discard", 0, MAX_DISCARD)
    return options


def _response(given: Options, where: str) -> Options:
    usual = "averaged" if "average" in given else "frozen"
    options: Options = {"baseline": choice(given.get("baseline", usual), f"{where}.baseline", ("frozen", "averaged"))}
    if "average" in given:
        if options["baseline"] == "frozen":
            raise InputError(f'{where}.average: it goes with baseline = "averaged"')
        options["average"] = _some(name_list, given, "average", where, '["b"]')
    return options


def _signature(given: Options, where: str) -> Options:
    return {"strengths": _some(name_list, given, "strengths", where, '["alpha"]', MAX_STRENGTHS)}


def _equilibrium(given: Options, where: str) -> Options:
    guess = named(given.get("guess"), f"{where}.guess")
    checked = {state: checked_expression(value, f"{where}.guess.{state}") for state, value in guess.items()}
    return {"guess": checked} if checked else {}


def _starts(given: Options, where: str) -> Options:
    box = {}
    for state, value in named(given.get("box"), f"{where}.box").items():
        bounds = list(value) if is_list(value) else []
        if len(bounds) != 2:
            raise InputError(f"{where}.box.{state}: expected [low, high], not {shown(value)}")
        box[state] = [checked_expression(bound, f"{where}.box.{state}") for bound in bounds]
    if not box:
        raise InputError(f"{where}.box: say where the starts are drawn, as in box = {{ x = [0, 50] }}")
    return {
        "count": whole(given.get("count", StartsOptions.count), f"{where}.count", 1, MAX_STARTS),
        "box": box,
        "scale": choice(given.get("scale", "linear"), f"{where}.scale", ("linear", "log")),
    }


def _sensitivity(given: Options, where: str) -> Options:
    options = {"of": list(map(plain, _some(texts, given, "of", where, '["lyapunov"]', MAX_QUANTITIES)))}
    if "parameters" in given:
        options["parameters"] = _some(name_list, given, "parameters", where, '["r", "K"]')
    return options


def _some(
    check: Callable[..., list[str]], given: Options, key: str, where: str, example: str, limit: int = 1000
) -> list[str]:
    items = check(given.get(key, []), f"{where}.{key}")
    if not 1 <= len(items) <= limit:
        raise InputError(f"{where}.{key}: list from 1 to {limit:,}, as in {key} = {example}")
    return items


_CHECKS: dict[str, Callable[[Options, str], Options]] = {
    "orbit": _orbit,
    "response": _response,
    "signature": _signature,
    "equilibrium": _equilibrium,
    "spectrum": lambda given, where: {},
    "starts": _starts,
    "sensitivity": _sensitivity,
}


def state_expressions(analysis: dict[str, Options], model: Model) -> Iterator[tuple[str, str]]:
    """The place and text of each guess and bound, the catalogue's own guesses included."""
    for state, text in _guess(analysis, model).items():
        yield f"analysis.equilibrium.guess.{state}", text
    for state, bounds in analysis.get("starts", {}).get("box", {}).items():
        yield from ((f"analysis.starts.box.{state}", text) for text in bounds)


def _guess(analysis: dict[str, Options], model: Model) -> dict[str, str]:
    if "equilibrium" not in analysis:
        return {}
    return {state: str(text) for state, text in notes_of(model).guess.items()} | analysis["equilibrium"].get(
        "guess", {}
    )


def check_state(state: str, model: Model, where: str) -> None:
    if state not in model.states:
        hint = suggestion(state, model.states) or f"; its states are {listed(model.states)}"
        raise InputError(f"{where}.{state}: the model has no state {state!r}{hint}")


def analyses_of(
    analysis: dict[str, Options], model: Model, graph: Callable[[str, str], Node], forced: Collection[str], seed: int
) -> Analyses:
    """The options for one case. `graph` gives the graph of an expression's text, given also its place."""
    chosen: dict[str, Any] = {"spectrum": "spectrum" in analysis}
    if "orbit" in analysis:
        chosen["orbit"] = OrbitOptions(**analysis["orbit"])
    if response := analysis.get("response"):
        if response["baseline"] == "averaged" and "t" in names(*update_of(model)):
            raise InputError(
                "analysis.response.baseline: the equations use t directly, so there is no parameter to average; "
                'move the forcing into [parameters], or use "frozen"'
            )
        average = tuple(name for name in response["average"] if name in forced) if "average" in response else None
        chosen["response"] = ResponseOptions(response["baseline"], average)
    if "signature" in analysis:
        chosen["signature"] = SignatureOptions(tuple(analysis["signature"]["strengths"]))
        for name in filter(forced.__contains__, chosen["signature"].strengths):
            raise InputError(
                f"analysis.signature.strengths: {name!r} is itself forced; a strength is the size of a forcing, "
                'as alpha is in K = "K0 * (1 + alpha * (-1)^t)"'
            )
    if "equilibrium" in analysis:
        where, guess = "analysis.equilibrium.guess", _guess(analysis, model)
        for state in guess:
            check_state(state, model, where)
        chosen["equilibrium"] = EquilibriumOptions({key: graph(text, f"{where}.{key}") for key, text in guess.items()})
    if starts := analysis.get("starts"):
        box = {}
        for state, (low, high) in starts["box"].items():
            check_state(state, model, where := "analysis.starts.box")
            box[state] = graph(low, f"{where}.{state}"), graph(high, f"{where}.{state}")
        chosen["starts"] = StartsOptions(box, starts["count"], starts["scale"] == "log", seed)
    return Analyses(**chosen)
