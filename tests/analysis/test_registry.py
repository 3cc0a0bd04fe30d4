"""An analysis is one module: overshoot.py, which docs/design.md points to, works everywhere once it is registered."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from analysis.overshoot import Overshoot
from running.support import command, sweep_file

import mapsweep
from mapsweep.analysis import registry

SWEEP = """
[model]
name = "ricker"

[parameters]
r = { linspace = [0.5, 3, 26] }
K = 2
margin = 1.1

[initial]
x = 0.3

[analysis.overshoot]
steps = 6
level = "margin * K"

[derived]
early = 'course == "beyond" and peak_x > 2.5'
"""


@pytest.fixture(autouse=True)
def registered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with patch.dict(registry.ANALYSES), patch.dict(registry.VARIABLES), patch.dict(registry.OWNERS):
        registry.register(Overshoot)
        yield sweep_file(tmp_path, SWEEP, "s.toml")


def test_it_is_checked_run_summarised_drawn_and_exported(capsys):
    assert "peak, course, early" in command(capsys, "check", "s.toml")[1]
    assert "Early course (% of sets)" in command(capsys, "run", "s.toml")[1]
    assert "beyond" in command(capsys, "summary", "s.zarr", "--by", "r")[1]
    assert command(capsys, "export", "s.zarr", "-o", "s.csv")[0] == command(capsys, "plot", "s.zarr")[0] == 0
    assert [text.get_text() for text in mapsweep.plot("s.zarr", variable="course").legends[0].texts] == [
        "below",
        "beyond",
    ]

    rows = pd.read_csv("s.csv")
    orbit = [np.full(26, 0.3)]
    for _ in range(5):
        orbit.append(orbit[-1] * np.exp(rows.r * (1 - orbit[-1] / 2)))
    np.testing.assert_allclose(rows.peak_x, np.max(orbit, axis=0), rtol=1e-12)
    assert rows.course.tolist() == np.where(rows.peak_x > 2.2, "beyond", "below").tolist()
    assert rows.early.tolist() == (rows.peak_x > 2.5).tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("analysis.overshoot.step=3", "unknown key; did you mean 'steps'"),
        ("analysis.overshoot.steps=0", "steps: expected a whole number from 1"),
        ("analysis.overshoot.level=margn * K", "overshoot.level: unknown name 'margn'; did you mean 'margin'"),
        ("analysis.overshoot=false", r"needs the table \[analysis.overshoot\]"),
    ],
)
def test_its_mistakes_get_the_usual_messages(change, message):
    with pytest.raises(mapsweep.InputError, match=message):
        mapsweep.load("s.toml", overrides=[change])
