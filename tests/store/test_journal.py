import itertools
import random

import pytest

from sweeps.store.journal import Entry, Journal, Kind, Record
from sweeps.store.work import cover, gaps


def contents(folder):
    with Journal(folder) as journal:
        return [(entry.start, journal.read(entry)) for entry in journal]


@pytest.mark.parametrize("damage", ["truncate", "flip"])
def test_damage_at_any_byte_costs_only_the_records_that_it_touches(tmp_path, damage):
    records = [Record(b"w" * 16, Kind.SAMPLES, k, k + 1, 0.5, b"\x89psj" * 3 + bytes([k])) for k in range(3)]
    with Journal(tmp_path) as journal:
        journal.append(records)
    (path,) = (tmp_path / "work").iterdir()
    whole, expected = path.read_bytes(), [(record.start, record.payload) for record in records]
    for place in range(len(whole)):
        hit = place // (len(whole) // 3)
        rest = b"" if damage == "truncate" else bytes([whole[place] ^ 0x10]) + whole[place + 1 :]
        path.write_bytes(whole[:place] + rest)
        assert contents(tmp_path) == expected[:hit] + (expected[hit + 1 :] if damage == "flip" else [])


@pytest.mark.parametrize("seed", range(40))
def test_a_cover_is_disjoint_and_as_large_as_any(seed):
    chance = random.Random(seed)
    pieces = [Entry(Kind.SAMPLES, *sorted(chance.sample(range(14), 2)), 0, None, 0, 0) for _ in range(7)]

    def indices(chosen):
        return [index for piece in chosen for index in range(piece.start, piece.stop)]

    subsets = (indices(chosen) for size in range(8) for chosen in itertools.combinations(pieces, size))
    best = max(len(held) for held in subsets if len(set(held)) == len(held) and max(held, default=0) < 12)
    chosen = cover(pieces, 12)
    assert len(indices(chosen)) == best
    assert sorted(indices(chosen) + [index for span in gaps(chosen, 12) for index in range(*span)]) == list(range(12))
