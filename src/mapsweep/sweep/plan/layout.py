"""What a sweep stores and counts, and under which names."""

import json
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from mapsweep.analysis.base import Labels, Variable
from mapsweep.analysis.methods.sensitivity import Sensitivity
from mapsweep.analysis.registry import OWNERS, VARIABLES, table_for
from mapsweep.checks import listed, quoted_key, shown
from mapsweep.errors import InputError, did_you_mean
from mapsweep.expression.evaluate import Floats
from mapsweep.expression.graph import Node, reached
from mapsweep.model.limits import MAX_PERIOD
from mapsweep.store.contents import StoredArray, Tally
from mapsweep.sweep.plan.cases import Case, grouped_by_case
from mapsweep.sweep.plan.columns import SetTable, keeps_its_name
from mapsweep.sweep.plan.selection import GRID
from mapsweep.sweep.plan.set_space import SetSpace
from mapsweep.sweep.plan.sizes import union
from mapsweep.sweep.spec.conditions import TRUTH
from mapsweep.sweep.spec.focus import LOG_WEIGHT
from mapsweep.sweep.spec.sweep_spec import SweepSpec

MAX_VALUES_A_SET = 10_000_000
MAX_NAME_BYTES = 200  # a stored name becomes a folder's
_MOST_WORDS = 254  # of a flag, whose codes are bytes
_NO_VALUE = TRUTH[-1]
_DIMENSION = "a dimension"

Role = Literal["result", "derived", "parameter"]


def _flag_attrs(words: Sequence[str]) -> dict[str, object]:
    """As the CF conventions have them, where a word has no spaces. If that changes any, `flag_words` has them all."""
    joined = ["_".join(word.split()) for word in words]
    attrs: dict[str, object] = {}
    if words:
        attrs |= {"flag_values": list(range(len(words))), "flag_meanings": " ".join(joined)}
    if joined != list(words):
        attrs["flag_words"] = json.dumps(list(words))
    return attrs


def _definition(case: Case, members: Collection[str]) -> frozenset[tuple[str, Node | None]]:
    """The graphs of those of the members that the case has, and of all that they use."""
    own = {name: case.nodes[name] for name in members if name in case.nodes}
    parameters = case.problem.parameters
    return frozenset([*own.items(), *((name, parameters.get(name)) for name in reached(parameters, *own.values()))])


class Layout:
    """Works out the fields of a `Plan` that have the names of its public attributes.

    Every stored array has the sets' dimensions first: case, the grid axes and sample. It may have *inner* dimensions
    after those, such as state or phase. A parameter has only those of the sets' dimensions along which it varies.
    """

    def __init__(self, spec: SweepSpec, cases: Sequence[Case], sets: SetSpace, table: SetTable) -> None:
        self._spec, self._cases, self._sets, first = spec, cases, sets, cases[0]
        self._variables = {name: each for case in cases for name, each in case.study.variables.items()}
        self.labels: Labels = {dim: union(case.study.labels[dim] for case in cases) for dim in first.study.labels}
        self._inner_labels = dict(self.labels)  # and those of the parameters
        self._axis_names = {key: first.inputs[key].name for key in sets.axes}
        self._claims: dict[str, tuple[str, str]] = {}  # for each stored name: what it is, and the user's key if any
        self._sizes: dict[str, int] = {}
        self.coordinates: dict[str, object] = {}
        self.arrays: dict[str, StoredArray] = {}

        if spec.changes and not spec.selection:  # A follow-up has each set's case in its table.
            self._add_dim("case", list(spec.changes))
        for key, name in self._axis_names.items():
            self._add_dim(name, sets.axes[key], "a grid axis", first.inputs[key].where)
        if sets.samples:
            self._claim("sample", _DIMENSION)
            self._sizes["sample"] = sets.samples
        self.dims, self.shape = tuple(self._sizes), tuple(self._sizes.values())

        results, derived, parameters = self._chosen(spec.variables)
        for name in results:
            self._add_result(self._variables[name])
        self.flags = {name: words for name in first.derived if (words := self._words_of(name))}
        for name in derived:
            texts = dict.fromkeys(case.derived[name] for case in spec.cases)
            attrs = {"expression": "; ".join(texts), **_flag_attrs(self.flags.get(name, ()))}
            self._claim(name, "a derived entry", first.draft.place("derived", name))
            self._add("derived", name, self.dims, "uint8" if name in self.flags else "float64", attrs)
        self._counts: dict[str, int] = {}  # the greatest count of each index that a stored parameter has
        for family in filter(None, (case.family(name) for name in parameters for case in cases)):
            for dim, count in zip(family.dims, family.shape, strict=True):
                self._counts[dim] = max(count, self._counts.get(dim, 0))
        for name in parameters:
            self._add_parameter(name)
        if spec.focus:
            self._add_log_weight()
        if self.arrays:
            self._add_labels(table)

        self.conditions = tuple(
            name for name in first.derived if all(each.derived[name].is_condition for each in cases)
        )
        self.wanted = self._wanted(results, [*derived, *self.conditions, *self.flags])
        self.tallies = self._tallies()
        self._separate_letter_cases()

    def _chosen(self, listed_names: list[str] | None) -> tuple[list[str], list[str], list[str]]:
        """The results, the derived entries and the parameters to store, given output.variables."""
        derived, inputs = list(self._cases[0].derived), [each for case in self._cases for each in case.inputs.values()]
        varying = list(dict.fromkeys(each.whole for each in inputs if not each.axis))
        if listed_names is None:
            return [each.name for each in self._variables.values() if each.default], derived, varying
        if not listed_names:
            return [], [], []
        given = [
            name for case in self._cases for name in (*case.nodes, *filter(case.family, case.draft.members.families))
        ]
        taken = {*given, *self._sets.table}
        results = [name for name, each in self._variables.items() if keeps_its_name(each) or name not in taken]
        parameters = [each.name for each in inputs if each.column.startswith(GRID)]  # a follow-up's former axes
        for name in listed_names:
            if name == "parameters":
                parameters += varying
            elif name == LOG_WEIGHT and self._spec.focus:
                continue  # It is always stored.
            elif name not in (*self._variables, *derived, *taken):
                raise self._unknown(name, [*derived, *given])
            elif name in given and name not in (*results, *derived, *self._axis_names.values()):
                parameters.append(name)
        results = [name for name in results if name == "outcome" or (name in listed_names and name not in derived)]
        return results, [name for name in derived if name in listed_names] or derived, list(dict.fromkeys(parameters))

    def _unknown(self, name: str, users_names: list[str]) -> InputError:
        if name in VARIABLES:
            return InputError(f"{name!r} needs {table_for(name)}", place="output.variables")
        known = [*self._variables, "parameters"]
        hint = did_you_mean(name, [*known, *users_names]) or f"there are {listed(known, 40)}"
        return InputError(f"unknown variable {shown(name)}", place="output.variables", hint=hint)

    def _words_of(self, name: str) -> tuple[str, ...]:
        """A derived entry's words in all the cases, between the two that every such flag has. Empty for numbers."""
        by_case, where = [case.derived[name].words for case in self._cases], self._cases[0].draft.place("derived", name)
        if not any(by_case):
            return ()
        if not all(by_case):
            raise InputError("its values are words in some cases, and numbers in others", place=where)
        words = dict.fromkeys(word for each in by_case for word in each)
        for word in words:
            if word in ("not_computed", _NO_VALUE) or not word.strip():
                raise InputError(f"{word!r} cannot be one of its words; choose another", place=where)
        if len(words) > _MOST_WORDS:
            raise InputError(f"it has {len(words)} words, and the limit is {_MOST_WORDS}", place=where)
        return ("not_computed", *words, _NO_VALUE)

    def _claim(self, name: str, what: str, where: str = "") -> None:
        """Refuse a name that is already in the store."""
        if name in self._claims:
            earlier, earlier_where = self._claims[name]
            cause = f"{name!r} would be stored twice, as {earlier} and as {what}; rename it"
            raise InputError(cause, place=where or earlier_where)
        if len(name.encode()) > MAX_NAME_BYTES:
            raise InputError(f"the name is too long to store; the limit is {MAX_NAME_BYTES} bytes", place=where[:80])
        self._claims[name] = what, where

    def _add_dim(
        self, name: str, labels: Sequence[str | float] | Floats, what: str = _DIMENSION, where: str = ""
    ) -> None:
        self._claim(name, what, where)
        self.coordinates[name] = np.arange(len(labels)) if isinstance(labels, range) else labels
        self._sizes[name] = len(labels)

    def _add_inner_dims(self, dims: Sequence[str]) -> None:
        for dim in dims:
            if self._claims.get(dim) != (_DIMENSION, ""):
                self._add_dim(dim, self._inner_labels[dim])

    def _add(self, role: Role, name: str, dims: tuple[str, ...], dtype: str, attrs: dict[str, object]) -> None:
        self.arrays[name] = StoredArray(dims, tuple(self._sizes[dim] for dim in dims), dtype, attrs, role, name)

    def _add_result(self, variable: Variable) -> None:
        self._add_inner_dims(variable.dims)
        if (size := math.prod(self._sizes[dim] for dim in variable.dims)) > MAX_VALUES_A_SET:
            cause = f"{size:,} values a set exceed the limit of {MAX_VALUES_A_SET:,}"
            raise InputError(cause, place=f"analysis.{OWNERS[variable.name].name}")
        self._claim(variable.name, "a result")
        attrs = {"long_name": variable.meaning, **_flag_attrs(variable.flag_meanings)}
        self._add("result", variable.name, (*self.dims, *variable.dims), variable.dtype, attrs)

    def _add_parameter(self, name: str) -> None:
        """A parameter or a start. An indexed one has a dimension for each index, and a forced one for the phase."""
        cases = [case for case in self._cases if name in case.nodes or case.family(name)]
        families = {case.family(name) for case in cases}
        if len({family and family.dims for family in families}) > 1:
            cause = f"{name} has other indices in some of them, so it cannot be stored as one variable"
            raise InputError(cause, place="cases")
        members = {member for family in families for member in (family.members if family else [name])}
        keys = {key for case in cases for key in case.sources(*filter(None, map(case.nodes.get, members)))}
        for sizes in grouped_by_case(self._cases):
            if len(sizes) > 1 and len({_definition(case, members) for case in sizes}) > 1:
                keys.update(sizes[0].size.point)
        varies_along = {self._axis_names.get(key, "sample") for key in keys}
        if self._spec.changes:
            varies_along.add("case")
        if self._spec.selection:
            varies_along.add("sample")
        inner: dict[str, list[int]] = {}
        if family := families.pop():
            inner = {dim: list(range(1, self._counts[dim] + 1)) for dim in family.dims}
        for dim, labels in inner.items():
            if self._inner_labels.setdefault(dim, labels) != labels:
                raise InputError("that name is taken by another dimension; rename it", place=f"model.indices.{dim}")
        dims = list(inner)
        if any(case.forced.intersection(members) for case in cases):
            if (period := math.lcm(*(case.problem.period for case in self._cases))) > MAX_PERIOD:
                cause = f"storing {name} takes {period:,} phases, the least common multiple of the cases' periods"
                hint = "leave it out of output.variables"
                raise InputError(f"{cause}, and the limit is {MAX_PERIOD:,}", place="cases", hint=hint)
            self._inner_labels["phase"] = list(range(period))
            dims.append("phase")
        self._add_inner_dims(dims)
        inputs = [(key, each) for case in cases for key, each in case.inputs.items() if name in (each.name, each.whole)]
        where = inputs[0][1].where if inputs else cases[0].draft.place("parameters", name)
        if len({key.startswith("initial.") for key, each in inputs if each.name == name}) > 1:
            raise InputError(f"{name!r} would be stored twice, as a parameter and as a start; rename it", place=where)
        self._claim(name, "a parameter", where)
        self._add("parameter", name, (*(dim for dim in self.dims if dim in varies_along), *dims), "float64", {})

    def _add_log_weight(self) -> None:
        """Of importance sampling. A draw has the same weight in every case and at every grid point."""
        if not self.arrays:
            raise InputError(
                "the sets of --focus have weights, so their counts alone tell nothing", place="output.variables"
            )
        if self._cases[0].study.find(Sensitivity):
            raise InputError("Sobol indices need plain draws, and not those of --focus", place="analysis.sensitivity")
        if not self._sets.samples:
            raise InputError("nothing is left to draw at random", place="focus")
        self._claim(LOG_WEIGHT, "the weight of importance sampling")
        attrs = {"long_name": "log of the importance weight"}
        self.arrays[LOG_WEIGHT] = StoredArray(
            ("sample",), (self._sets.samples,), "float64", attrs, "weight", LOG_WEIGHT
        )

    def _add_labels(self, table: SetTable) -> None:
        labels = table.labels
        for name, values in labels.items():
            stored = name
            # An export has columns such as sample and outcome, which this run has too.
            while stored in self._claims or table.is_earlier_result(stored) or stored in labels.keys() - {name}:
                stored = f"source_{stored}"
            self._claim(stored, "a label", f"{table.where}, column {quoted_key(name)}")
            dtype = "T" if values.dtype.kind == "T" else values.dtype.name
            self.arrays[stored] = StoredArray(("sample",), (self._sizes["sample"],), dtype, {}, "label", name)

    def _wanted(self, stored: list[str], derived: list[str]) -> tuple[str, ...]:
        """The results to compute: those that are stored or counted, and those that the derived entries need."""
        variables = self._variables.values()
        quantities = [each for case in self._cases for each in (*map(case.derived.__getitem__, derived), *case.tallied)]
        needed = {*stored, *(name for each in quantities for name in each.results if isinstance(name, str))}
        needed |= {each.name for each in variables if each.flag_meanings and each.default and each.is_counted}
        running = {OWNERS[name] for name in needed}  # An analysis that runs at all also counts its faults.
        return tuple(
            each.name for each in variables if each.name in needed or (each.is_summed and OWNERS[each.name] in running)
        )

    def _tallies(self) -> dict[str, Tally]:
        tallies = {
            each.name: Tally.over({dim: self._inner_labels[dim] for dim in each.dims} | {"flag": each.flag_meanings})
            for each in map(self._variables.__getitem__, self.wanted)
            if each.flag_meanings and each.is_counted
        }
        tallies |= {name: Tally.over({"sum": ["total", "sets"]}) for name in self.wanted if VARIABLES[name].is_summed}
        if sensitivity := self._cases[0].study.find(Sensitivity):
            tallies[Sensitivity.name] = Tally.over(sensitivity.tally_labels())
        for name in (*self.conditions, *self.flags):
            if name in tallies:
                cause = f"{name!r} would be counted twice, as a result and as a condition; rename it"
                raise InputError(cause, place=f"derived.{name}")
            tallies[name] = Tally.over({"flag": list(self.flags.get(name, TRUTH))})
        return tallies

    def _separate_letter_cases(self) -> None:
        """Some file systems cannot tell B from b, so of such names all but one gain a _.

        A name of mapsweep's own is kept first, and otherwise the one with the fewest capitals.
        """

        def precedence(name: str) -> tuple[bool, int, str]:
            return bool(self._claims[name][1]), sum(map(str.isupper, name)), name.swapcase()

        taken, seen, new = {name.casefold() for name in self._claims}, set(), {}
        for name in sorted(self._claims, key=precedence):
            new[name] = name
            while name.casefold() in seen and new[name].casefold() in taken:
                new[name] += "_"
            taken.add(new[name].casefold())
            seen.add(name.casefold())
        self.dims = tuple(new[dim] for dim in self.dims)
        self.coordinates = {new[dim]: labels for dim, labels in self.coordinates.items()}
        self.arrays = {
            new[name]: replace(array, dims=tuple(new[dim] for dim in array.dims)) for name, array in self.arrays.items()
        }
