import pytest


@pytest.fixture(autouse=True)
def _examples_write_in_a_scratch_folder(tmp_path: str, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
