import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mapsweep.store.chunking import boxes, choose_chunking


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    cases=st.integers(0, 3),
    grid=st.lists(st.integers(1, 9), max_size=2),
    samples=st.integers(0, 60),
    batch_sets=st.integers(1, 3000),
    chunk_sets=st.none() | st.integers(1, 5000),
    least_chunks=st.integers(1, 9),
)
def test_blocks_cover_every_set_once(cases, grid, samples, batch_sets, chunk_sets, least_chunks):
    sizes = {"case": cases, **{f"axis{index}": size for index, size in enumerate(grid)}, "sample": samples}
    sizes = {dim: size for dim, size in sizes.items() if size}
    shape = tuple(sizes.values())
    chunking = choose_chunking(
        tuple(sizes), shape, batch_sets, chunk_sets=chunk_sets, least_chunks=least_chunks, may_grow=samples > 0
    )
    visits = np.zeros(shape, int)
    for position in chunking.positions():
        for batch in boxes(chunking.region(position), chunking.batch):
            for block in boxes(batch, chunking.block):
                assert all(each.start % extent == 0 for each, extent in zip(block, chunking.block, strict=True))
                visits[block] += 1
    assert (visits == 1).all()
    assert not cases or chunking.chunk[0] == 1
    assert math.prod(chunking.batch) <= 2 * batch_sets
    if chunk_sets is None:
        assert chunking.count >= min(least_chunks, chunking.sets)
    else:
        assert math.prod(chunking.chunk) <= chunk_sets


@pytest.mark.parametrize(("sets", "least", "most"), [(10**6, 8, 8), (10**9, 500, 1000), (10**12, 10**5, 125_000)])
def test_chunks_grow_with_the_sweep_and_batches_do_not(sets, least, most):
    chunking = choose_chunking(("sample",), (sets,), 2**17, may_grow=True)
    assert least <= chunking.count <= most
    assert 120_000 < chunking.batch[0] <= 2**17


def test_a_small_trial_leaves_room_to_be_extended():
    chunking = choose_chunking(("sample",), (100,), 2**17, may_grow=True)
    assert (chunking.chunk, chunking.block) == ((2**17,), (4096,))
