"""A run into a store: see what is there, refuse what must not be done, then compute what is missing."""

import itertools
import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from mapsweep.checks import listed
from mapsweep.errors import InputError, MapsweepWarning, when_stopped
from mapsweep.running.finishing import RecordCheck, warn_if_mixed
from mapsweep.running.progress import note
from mapsweep.running.scheduling.connection import connected
from mapsweep.running.scheduling.dispatch import compile_kernels, dispatch, least_chunks
from mapsweep.running.scheduling.job import Job
from mapsweep.running.scheduling.options import Options
from mapsweep.running.sizing import design, refuse_beyond_disk, refuse_too_many_chunks
from mapsweep.running.work import Work
from mapsweep.store.additions import lengthened
from mapsweep.store.arrays import Position
from mapsweep.store.audit import Audit, audit
from mapsweep.store.differences import continuation
from mapsweep.store.lifecycle import bring_up_to_date, establish, inspect, own_keys, refuse_collisions, remove_drafts
from mapsweep.store.manifest import Manifest, environment
from mapsweep.store.places.files import Files, explained
from mapsweep.store.records import count_records


def run_into(work: Work, files: Files, options: Options, to_resume: str = "") -> bool:
    """Do this run's share of the chunks, and say whether the whole store is then finished.

    `to_resume` is the advice for a user who stops it once the store is there.
    """
    say: Callable[[str], None] = note if options.progress else lambda _: None
    with connected(options.scheduler) as client, ExitStack() as stack:
        wanted = design(work, options.chunk_size, least_chunks(work, options, client))
        expected, found = foresee(files, wanted, options)
        # First, so that a sweep that cannot be compiled leaves the store as it was.
        if client is None and len(found.done) < len(_share(expected, options)):
            compile_kernels(work)
        manifest = set_up(work, files, wanted, options)
        stack.enter_context(when_stopped(f"Finished chunks are kept in {files}. {to_resume}"))
        share = _share(manifest, options)
        if manifest != expected:  # Another run created it meanwhile.
            _, found = foresee(files, wanted, replace(options, overwrite=False))
        if options.part is None:
            remove_drafts(files, manifest)

        missing = [position for position in share if position not in found.done]
        if found.faults:
            say(f"{len(found.faults):,} of the files in {files} are missing or cut short, and will be written again")
        has_warned = False
        if missing:
            _warn_of_chunk_size(files, manifest, found, options)
            has_warned = _warn_of_changes(files, found, options)
            with explained(files, "write to"):
                manifest = bring_up_to_date(files, work.contents, manifest, wanted)
            if found.done:
                say(f"Resuming {files}: {len(missing):,} of {len(share):,} chunks to do")
            sets_done = sum(map(manifest.chunking.sets_in, found.done))
            check = RecordCheck(files, manifest, share, len(missing), remote=client is not None)
            dispatch(Job(work, manifest, files), missing, sets_done, options, client, check.receive)
            found = check.found

    if options.part:
        with explained(files, "read"):
            if count_records(files, manifest) < manifest.chunking.count:
                return False
            found = audit(files, manifest)
    if len(found.done) < manifest.chunking.count:
        return False
    remove_drafts(files, manifest)  # of workers that died
    if missing and not has_warned:
        warn_if_mixed(str(files), map(dict, found.sets))
    return True


def foresee(files: Files, wanted: Manifest, options: Options) -> tuple[Manifest, Audit]:
    """The manifest that the store will have, and what it holds of this run's share. Writes nothing."""
    with explained(files, "read"):
        stored = inspect(files, wanted, overwrite=options.overwrite)
        if stored is not None and not (options.overwrite or stored.erasing):
            manifest = continuation(files, stored, wanted)
            refuse_too_many_chunks(manifest, f"the chunks of {files} cannot change, so give another store")
            if manifest != stored and (longer := lengthened(files, manifest)) and options.progress:
                note(f"The new samples will be empty in what was added to {files}: {listed(longer)}")
            share = _share(manifest, options)
            found = audit(files, manifest, share)
            if len(found.done) < len(share):
                refuse_beyond_disk(files, manifest, (len(share) - len(found.done)) / manifest.chunking.count)
            return manifest, found

        refuse_too_many_chunks(wanted, "give a larger --chunk-size")
        freed = 0
        if stored is not None:
            if options.part:
                raise InputError(f"overwriting {files} was cut short; remove it, or run once without --part")
            refuse_collisions(files, stored, wanted)
            if files.room()[0] is not None:
                freed = sum(files.size(key) or 0 for key in own_keys(files, stored))
        refuse_beyond_disk(files, wanted, freed=freed)
        return wanted, Audit()


def would_change(files: Files, foreseen: Manifest, options: Options) -> bool:
    """Whether setting up would erase or extend a store."""
    with explained(files, "read"):
        stored = inspect(files, foreseen, overwrite=options.overwrite)
    return stored is not None and (options.overwrite or stored != foreseen)


def set_up(work: Work, files: Files, wanted: Manifest, options: Options) -> Manifest:
    with explained(files, "write to"):
        return establish(files, work.contents, wanted, overwrite=options.overwrite)


def _share(manifest: Manifest, options: Options) -> list[Position]:
    # Dealt like cards, since neighbouring chunks cost alike.
    index, count = options.part or (0, 1)
    return list(itertools.islice(manifest.chunking.positions(), index, None, count))


def _warn_of_chunk_size(files: Files, manifest: Manifest, found: Audit, options: Options) -> None:
    chunk = math.prod(manifest.chunking.chunk)
    if options.chunk_size is not None and not chunk <= options.chunk_size < 2 * chunk and found.sets:
        warnings.warn(f"{files} keeps its chunks of {chunk:,} sets", MapsweepWarning, stacklevel=4)


def _warn_of_changes(files: Files, found: Audit, options: Options) -> bool:
    """Warn if the chunks to come will not be computed as the store's own were, and say whether there was a warning."""
    here, earlier = environment(), [dict(each) for each in found.sets]
    versions = {each["mapsweep"] for each in earlier}
    # Only releases that differ in just their last number have the same rules.
    if others := sorted(each for each in versions if each.split(".")[:2] != here["mapsweep"].split(".")[:2]):
        warnings.warn(
            f"{files} has results from mapsweep {', '.join(others)}, whose rules for verdicts differ from those of"
            f" {here['mapsweep']}. They are kept, and only the missing sets get the new rules; to judge all alike,"
            " run it into another store with -o",
            MapsweepWarning,
            stacklevel=4,
        )
        return True
    if options.scheduler is not None:
        return False  # The workers' environments count, and those are known only from their records.
    changes = {
        f"{name} {there.get(name)}, now {value}"
        for there in earlier
        for name, value in here.items()
        if there.get(name, value) != value  # The earliest stores do not name the system.
    }
    if changes:
        warnings.warn(
            f"{files} was begun with another CPU, system or version ({'; '.join(sorted(changes))}), so the last bits"
            " of some results may differ from those of a single run. Each chunk records where it was computed",
            MapsweepWarning,
            stacklevel=4,
        )
    return bool(changes)
