"""The known answers are those of Random123 (Salmon et al., 2011) for Philox4x32-10."""

import numpy as np
import pytest

from psim.kernels.jit import subroutine
from psim.kernels.philox import open_unit, philox, stream_index
from psim.kernels.vectors import lanes
from psim.markov.events.event_draws import philox_cells
from tests.perfect.monotone import twin

KNOWN = [  # counter, key, output
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


def joined(words):
    return np.array(words, "<u4").view("<u8")


@subroutine
def vector_block(seed, block, indices, cells):
    philox_cells(seed, block, lanes(indices, 32)[0], lanes(cells, 32), 0)


@pytest.mark.parametrize(("counter", "key", "output"), KNOWN)
def test_known_answers(counter, key, output):
    (block, index), (seed,), expected = joined(counter), joined(key), joined(output)
    assert list(philox(seed, block, index)) == expected.tolist()
    assert twin.philox(int(seed), int(block), int(index)) == int.from_bytes(expected.tobytes(), "little")
    indices, cells = np.arange(32, dtype=np.uint64), np.zeros((8, 32), np.uint16)
    indices[21] = index
    vector_block(seed, block.astype(np.int64), indices, cells)
    assert cells[:, 21].tolist() == expected.view("<u2").tolist()


def test_streams_are_above_every_replicate():
    assert stream_index(3, 2**48 - 1) + 1 == stream_index(4, 0) == 4 << 48


def test_open_unit_never_reaches_an_end():
    assert (open_unit(np.uint64(0)), open_unit(np.uint64(2**64 - 1))) == (2.0**-53, 1 - 2.0**-53)
