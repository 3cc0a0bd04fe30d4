"""Sweep files as people save them, and changes from the command line."""

import codecs

import pytest

from mapsweep import InputError, MapsweepWarning
from mapsweep.sweep.loading import load
from mapsweep.sweep.sweep import plan_of

CLEAN = """# Müller's "moths"
samples = 1000000
[model.equations]
x = "x * exp(μ * (1 - x))"
[parameters]
"μ" = { normal = [-0.5, 1e-3] }  # per year
[initial]
x = 0.5
"""


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.replace("μ", "µ").replace(" * ", " × ").replace("1 - x", "1 – x"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("1000000", "1e6"),
        CLEAN.replace("1000000", "1 × 10⁶").replace("1e-3", "1×10⁻³"),
        CLEAN.replace('"μ"', "μ"),
        CLEAN.replace('"μ"', "µ"),
        CLEAN.replace("-", "−").replace("*", "×"),
        CLEAN.replace('"x * exp(μ * (1 - x))"', "“x * exp(μ * (1 - x))”"),
        CLEAN.replace(" = ", "\xa0=\u2009"),
        CLEAN.replace("0.5", ".5"),
    ],
    ids=range(12),
)
def test_a_file_gives_the_same_sweep_however_it_was_saved(content, loaded):
    assert plan_of(loaded(content)).description == plan_of(loaded(CLEAN)).description


def test_a_sweep_file_is_utf_8(loaded):
    with pytest.raises(InputError, match="line 3 is not in UTF-8; save it as UTF-8"):
        loaded("samples = 1\n\n# Müller\n".encode("cp1252"))


def test_text_in_quotes_is_left_as_written(loaded):
    assert plan_of(loaded(CLEAN + '[cases."φ − 1 # “low”, .5"]\n[cases.φ]')).cases == ("φ − 1 # “low”, .5", "φ")


@pytest.mark.parametrize(
    ("override", "path", "value"),
    [
        ("parameters.c1=0.25", ("parameters", "c1"), 0.25),
        ("c1 = gamma / 2", ("parameters", "c1"), "gamma / 2"),
        ("parameters.c1={ uniform = [0, 2] }", ("parameters", "c1"), {"uniform": [0, 2]}),
        ("parameters.c1.max=0.5", ("parameters", "c1"), {"uniform": [0, 1], "max": 0.5}),
        ("initial_x=3", ("initial", "x"), 3),
        ("settings.max_steps=1e3", ("settings", "max_steps"), 1000),
        ("sampler=latin-hypercube", ("sampler",), "latin-hypercube"),
        ('derived.wild=outcome == "chaotic"', ("derived", "wild"), 'outcome == "chaotic"'),
        ("output.variables=[]", ("output", "variables"), []),
        ("output.variables=[period, steps]", ("output", "variables"), ["period", "steps"]),
        ("analysis.spectrum=true", ("analysis", "spectrum"), {}),
        ('cases."ricker, small phi".parameters.phi=3', ("cases", "ricker, small phi", "parameters", "phi"), 3),
    ],
)
def test_an_override_replaces_one_key(override, path, value):
    found = plan_of(load("stability-table", overrides=[override])).description
    for key in path:
        found = found[key]
    assert found == value


def test_an_override_that_cases_undo_is_warned_of():
    with pytest.warns(MapsweepWarning, match="does not reach .*'ricker, large phi', 'rational, large phi'"):
        load("stability-table", overrides=["parameters.phi=3"])


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("phi", "expected KEY=VALUE"),
        ("gama=1", "did you mean 'gamma'"),
        ("sample=5", "did you mean 'samples'"),
        ("paramters.c1=1", "did you mean 'parameters'"),
        ("seed.x=1", "seed is a single value"),
        ("c1={ uniform = [0, 1 }", "not valid TOML"),
        ('cases."ricker small phi".parameters.phi=3', "did you mean 'ricker, small phi'"),
    ],
)
def test_a_wrong_override_is_named(override, expected):
    with pytest.raises(InputError, match=expected):
        load("stability-table", overrides=[override])
