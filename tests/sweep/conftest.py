import pytest

from mapsweep.sweep.computing.pieces import compute
from mapsweep.sweep.loading import load
from mapsweep.sweep.sweep import plan_of


@pytest.fixture
def loaded(tmp_path):
    """Load a sweep file with this text or these bytes."""

    def write_and_load(content, **options):
        path = tmp_path / "sweep.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path, **options)

    return write_and_load


@pytest.fixture
def computed():
    """Compute the whole of one case of a sweep as a single chunk."""

    def whole_case(sweep, case=0):
        plan = plan_of(sweep)
        region = [slice(0, size) for size in plan.shape]
        if plan.cases:
            region[0] = slice(case, case + 1)
        return compute(plan, tuple(region))

    return whole_case
