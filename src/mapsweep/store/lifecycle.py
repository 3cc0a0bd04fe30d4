"""Creating, extending and erasing a store, in steps that may be cut short anywhere or taken by many runs at once."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from mapsweep.errors import InputError, RunError, shell_word
from mapsweep.store.arrays import Array
from mapsweep.store.contents import Contents
from mapsweep.store.differences import continuation, with_new_flags
from mapsweep.store.manifest import (
    BOOKS,
    MANIFEST,
    RECORDS,
    ROOT,
    Manifest,
    own_manifest,
    read_manifest,
    read_root,
    to_json,
)
from mapsweep.store.places.files import Files, is_draft
from mapsweep.store.places.nodes import refuse_foreign
from mapsweep.store.publishing import is_published, publish
from mapsweep.store.recovery import rebuilt

_CHUNK_NAME = re.compile(r"c(\.\d+)*")


def refuse_unsafe(files: Files) -> None:
    """A store may come from anyone, or from a later format, so this comes before any other use of it."""
    if {BOOKS, ROOT} & set(files.names()):  # Any other folder is refused without being searched.
        files.refuse_links()
        if read_root(files):
            refuse_foreign(files, "", files.read(ROOT) or b"")


def inspect(files: Files, wanted: Manifest, *, overwrite: bool) -> Manifest | None:
    """The store's manifest, or None where a store may be created. Anything else at that path is refused."""
    if files.is_plain_file():
        raise InputError(f"{files} is a file, not a mapsweep store, and is never overwritten; give another store")
    refuse_unsafe(files)
    # Listed first: a run that creates the store meanwhile writes the manifest before anything else.
    others = [name for name in files.names() if name != BOOKS and not is_draft(name)]
    others += [f"{BOOKS}/{name}" for name in files.names(BOOKS) if not is_draft(name)]
    manifest = read_manifest(files)
    if manifest is None and {MANIFEST, RECORDS} & {*others}:
        return rebuilt(files, wanted, overwrite=overwrite)
    if manifest is None and others:
        raise InputError(
            f"{files} is not a mapsweep store and is not empty (it holds {min(others)!r}),"
            " so it is never overwritten; give another store"
        )
    return manifest


def existing(files: Files) -> Manifest:
    """The manifest of a store that must be there."""
    refuse_unsafe(files)
    was_begun = is_begun(files)
    manifest = read_manifest(files)
    if manifest is None:
        if was_begun:
            raise RunError(
                f"{files} has lost its manifest; `mapsweep run SWEEP -o {shell_word(str(files))}` rebuilds it from the"
                " sweep file, and keeps the results"
            )
        if files.is_plain_file() or set(files.names()) - {BOOKS}:
            raise InputError(f"{files} is not a mapsweep store")
        raise InputError(f"there is no store at {files}")
    if manifest.erasing:
        raise InputError(f"{files} was being overwritten, and holds no results; run the new sweep into it again")
    table = manifest.description.get("table", {"columns": []})
    if not isinstance(table, dict) or table.get("columns") != list(manifest.columns):
        raise InputError(f"{files}: the stored sweep names a file or columns that are not its table, so it was edited")
    return manifest


def is_begun(files: Files) -> bool:
    return bool({MANIFEST, RECORDS} & {f"{BOOKS}/{name}" for name in files.names(BOOKS)})


def refuse_collisions(files: Files, old: Manifest, new: Manifest) -> None:
    """Erasing leaves the user's own files in a store, so the new sweep must not need their names."""
    ours = {_folded(array.path) for array in old.arrays}
    needed = {_folded(array.path) for array in new.arrays} - ours
    for name in files.names():
        if _folded(name) in needed:
            raise InputError(
                f"{files}: {name!r} was not written by mapsweep, and the new sweep needs its name; move it"
            )


def _folded(name: str) -> str:
    """Names that give the same are one file on macOS."""
    return unicodedata.normalize("NFD", name).casefold()


def establish(files: Files, contents: Contents, wanted: Manifest, *, overwrite: bool) -> Manifest:
    """Make the store ready for the sweep's chunks, and give the manifest that it then has."""
    stored = inspect(files, wanted, overwrite=overwrite)
    if stored is None:
        files.write(MANIFEST, to_json(wanted.metadata()), replace=False)
    elif overwrite or stored.erasing:
        refuse_collisions(files, stored, wanted)
        _erase(files, stored)
        files.write(MANIFEST, to_json(wanted.metadata()))
    elif own_manifest(files) is None:
        files.write(MANIFEST, to_json(stored.metadata()))
    stored = read_manifest(files)
    if stored is None:
        raise RunError(f"{files} was removed while it was being created")
    manifest = continuation(files, stored, wanted)
    if manifest != stored:
        files.write(MANIFEST, to_json(manifest.metadata()))
    if not is_published(files, manifest):
        publish(files, manifest, contents)
    return manifest


def bring_up_to_date(files: Files, contents: Contents, stored: Manifest, wanted: Manifest) -> Manifest:
    """Before an older store gains chunks, give it the words for the flag values that they may hold."""
    manifest = with_new_flags(stored, wanted)
    if manifest != stored:
        publish(files, manifest, contents)
        files.write(MANIFEST, to_json(manifest.metadata()))  # last, so that after a kill all this is done again
    return manifest


def own_keys(files: Files, manifest: Manifest) -> Iterator[str]:
    """The files that mapsweep wrote, but for the manifest: records first, then `outcome`, then the rest."""
    for array in manifest.arrays:
        yield from (f"{array.path}/{name}" for name in files.names(array.path) if _is_own(array, name))


def remove_drafts(files: Files, manifest: Manifest) -> None:
    """Tidy up after killed runs, if the store can be written to."""
    with suppress(OSError):
        for folder in ("", f"{BOOKS}/", *(f"{array.path}/" for array in manifest.arrays)):
            files.delete(folder + name for name in files.names(folder) if is_draft(name))


def _erase(files: Files, manifest: Manifest) -> None:
    # The manifest stays, marked, so that after a kill it is still known which files are mapsweep's.
    files.write(MANIFEST, to_json(replace(manifest, erasing=True).metadata()))
    files.delete([ROOT])
    files.delete(own_keys(files, manifest))
    remove_drafts(files, manifest)
    for array in manifest.arrays:
        files.remove_if_empty(array.path)
        files.sync(array.path)  # or a power cut could bring old results back under the new manifest


def _is_own(array: Array, name: str) -> bool:
    return name == "zarr.json" or (_CHUNK_NAME.fullmatch(name) is not None and name.count(".") == len(array.dims))
