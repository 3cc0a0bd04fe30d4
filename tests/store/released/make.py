"""Add stores to VERSION.zip, written by whichever release of mapsweep is installed or on PYTHONPATH.

A folder `since-VERSION` has sweep files that this version and later ones could run. Each gives a store of several
chunks. A store that is in the archive already is left as it is.
"""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import mapsweep

HERE = Path(__file__).absolute().parent


def version_numbers(version):
    return [int(number) for number in version.removeprefix("since-").split(".")]


def commands():
    """The arguments that make each store, by the store's name."""
    installed = version_numbers(mapsweep.__version__)
    folders = [folder for folder in HERE.glob("since-*") if version_numbers(folder.name) <= installed]
    found = {sweep.stem: ["run", sweep] for folder in sorted(folders) for sweep in sorted(folder.glob("*.toml"))}
    if installed >= [0, 3, 0]:
        question = ["a", "0", "0.05", "state_mean_x - 1.15 * (1 - 1 / r)"]
        found["thresholds"] = ["threshold", HERE / "since-0.1.0/time.toml", *question]
        found["follow-up"] = ["run", "time.zarr", "--where", "r > 1"]
    return found


def main():
    target = HERE / f"{mapsweep.__version__}.zip"
    with zipfile.ZipFile(target, "a", zipfile.ZIP_DEFLATED) as archive, tempfile.TemporaryDirectory() as scratch:
        archive.extractall(scratch)
        for name, arguments in commands().items():
            store = Path(scratch, f"{name}.zarr")
            if store.exists():
                continue
            options = ["-o", store.name, "--chunk-size", "2", "--workers", "1"]
            subprocess.run([sys.executable, "-m", "mapsweep", *arguments, *options], cwd=scratch, check=True)
            for path in sorted(store.rglob("*")):
                if path.is_file():
                    archive.write(path, path.relative_to(scratch))


if __name__ == "__main__":
    main()
