import pytest
from running.one_node import AWKWARD, one_node_slurm


@pytest.fixture(scope="module")
def slurm():
    with one_node_slurm():
        yield


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / AWKWARD).mkdir()
    monkeypatch.chdir(tmp_path / AWKWARD)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    return tmp_path / AWKWARD
