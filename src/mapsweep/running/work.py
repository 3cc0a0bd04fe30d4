"""What can be run. A survey, a search for thresholds and plain iteration all go the same way from here."""

import json
from abc import ABC, abstractmethod
from typing import Any

from mapsweep.store.chunking import Region
from mapsweep.store.contents import Arrays, Contents, Piece


class Work(ABC):
    contents: Contents
    cost = 1  # roughly how many plain sets take as long as one of these
    paths = 1  # the vector lanes that one set can fill
    bytes_held = 0  # for each set while it is computed, where that is more than is stored
    can_travel = True  # to another process, by `restored`

    @classmethod
    def restored(cls, description: dict[str, Any], table: Arrays) -> "Work":
        """From its own contents' description and table, as a store or a cluster's worker has them."""
        raise NotImplementedError

    def prepare(self) -> None:  # noqa: B027 (optional)
        """Compile what nearly every region needs."""

    @abstractmethod
    def compute(self, region: Region) -> Piece:
        """`region` is a box in the contents' shape, within one case."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Graphs are compared by identity, so they are built again rather than copied.
        return _unpickled, (type(self), json.dumps(self.contents.description), self.contents.table)


def _unpickled(kind: type[Work], description: str, table: Arrays) -> Work:
    return kind.restored(json.loads(description), table)
