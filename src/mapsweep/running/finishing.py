"""The end of a run. Its chunks are done when the store's records say so, whatever the workers have reported."""

import time
import warnings
from collections.abc import Iterable, Mapping, Sequence

from mapsweep.checks import listed
from mapsweep.errors import MapsweepWarning, RunError
from mapsweep.store.arrays import Position
from mapsweep.store.audit import Audit, audit
from mapsweep.store.contents import Piece
from mapsweep.store.manifest import Manifest
from mapsweep.store.places.files import Files, explained, mending
from mapsweep.store.writer import confirm_unchanged

_SECONDS_TO_APPEAR = 20  # A network file system may be slow to show what another machine has written.
_SECONDS_BETWEEN_LOOKS = 1


class RecordCheck:
    """Looks in the store for the chunks that workers report as written.

    It looks after the 1st, 2nd, 4th, 8th... chunk, so that a run whose results go astray stops early. After the last
    chunk, it looks at the run's whole share of the store.
    """

    def __init__(self, files: Files, manifest: Manifest, share: Sequence[Position], to_do: int, remote: bool) -> None:
        self.found = Audit()  # at the latest look
        self._files, self._manifest, self._share, self._to_do, self._remote = files, manifest, share, to_do, remote
        self._reported: list[Position] = []
        self._confirmed = 0

    def receive(self, position: Position, _: Piece | None) -> None:
        self._reported.append(position)
        if len(self._reported) == self._to_do:
            self._confirm(self._share)
        elif len(self._reported) >= 2 * self._confirmed:
            self._confirm(self._reported[self._confirmed :])
            self._confirmed = len(self._reported)

    def _confirm(self, positions: Sequence[Position]) -> None:
        files, manifest = self._files, self._manifest
        deadline = time.monotonic() + _SECONDS_TO_APPEAR
        with explained(files, "read"):
            while True:
                self.found = audit(files, manifest, positions)
                if len(self.found.done) == len(positions):
                    return
                if not self._remote or time.monotonic() > deadline:
                    break
                time.sleep(_SECONDS_BETWEEN_LOOKS)
            confirm_unchanged(files, manifest)
        lost = sum(manifest.chunking.sets_in(each) for each in positions if each not in self.found.done)
        if self._remote:
            raise RunError(
                f"{files} is unfinished: it lacks {lost:,} sets that the workers report as written. Each machine may"
                f" have its own {files.address}; workers on other machines need a shared folder or an s3:// store"
            )
        raise RunError(f"{files} is unfinished: it lost the files of {lost:,} sets during the run. {mending(files)}")


def warn_if_mixed(subject: str, environments: Iterable[Mapping[str, str]]) -> None:
    """`environments` are where the chunks of `subject`, a store or a run, were computed."""
    used: dict[str, set[str]] = {}
    for environment in environments:
        for name, value in environment.items():
            used.setdefault(name, set()).add(value)
    mixed = {name: sorted(values) for name, values in used.items() if len(values) > 1}
    if not mixed:
        return
    differences = "; ".join(f"{name} {listed(values)}" for name, values in mixed.items())
    effect = "some verdicts" if "mapsweep" in mixed else "the last bits of some results"
    warnings.warn(
        f"{subject} mixes CPUs, systems or versions ({differences}), so {effect} may differ from those of a run on one"
        " machine. Each chunk records where it was computed",
        MapsweepWarning,
        stacklevel=4,
    )
