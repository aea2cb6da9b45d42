import hashlib
import itertools
import struct
from collections import Counter

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from hypothesis import given
from hypothesis import strategies as st

from app.design.elements import Place
from app.design.lists import list_key
from app.design.methods.permuted_blocks import PermutedBlocks, shuffle_blocks
from app.design.stream import Stream
from tests.support.designs import MINIMIZATION, arms, blocks, design, expected_arms
from tests.support.service import ROOT

LOW = {"risk": "low"}


class Scripted(Stream):
    def __init__(self, words):
        self.script = list(words)

    def read(self, count):
        taken, self.script = self.script[: count // 4], self.script[count // 4 :]
        return struct.pack(f"<{count // 4}I", *taken)


def from_the_manual(seed, site, stratum, generation, ratio, sizes, slots):
    """docs/generator.md, step by step and with no numpy."""
    fields = [
        "sealedlot-chacha20-1",
        seed,
        site or "",
        *itertools.chain(*sorted(stratum.items())),
        str(generation),
    ]
    key = hashlib.sha256(b"".join(len(f.encode()).to_bytes(4, "big") + f.encode() for f in fields)).digest()
    lanes = [
        Cipher(algorithms.ChaCha20(key, bytes(4) + n.to_bytes(12, "little")), None).encryptor()
        for n in (0, 1)
    ]

    def below(lane, n):
        while (word := int.from_bytes(lanes[lane].update(bytes(4)), "little")) >= 2**32 - 2**32 % n:
            pass
        return word % n

    out = []
    while len(out) < slots:
        size = sorted(sizes)[below(1, len(sizes))]
        block = [arm for arm, weight in enumerate(ratio) for _ in range(weight * size // sum(ratio))]
        for i in range(size):
            j = i + below(0, size - i)
            block[i], block[j] = block[j], block[i]
        out += block
    return out


@pytest.mark.parametrize(
    ("block", "orders", "each"), [([0, 0, 1, 1], 6, 4), ([0, 0, 0, 1], 4, 6), ([0, 0, 1, 1, 2, 2], 90, 8)]
)
def test_every_ordering_of_a_block_is_equally_likely(block, orders, each):
    seen = Counter()
    for draws in itertools.product(*map(range, range(len(block), 0, -1))):
        items = np.array(block)
        shuffle_blocks(items, np.array([len(block)]), Scripted(draws))
        seen[tuple(items)] += 1
    assert len(seen) == orders
    assert set(seen.values()) == {each}


def test_words_that_would_favour_small_results_are_passed_over():
    top = 2**32 - 1
    # 2**32 is 1 more than a multiple of 3, 4 more than a multiple of 6, and a multiple of 4.
    stream = Scripted([top, top - 1, top - 3, top - 4, top, top])
    assert stream.below_each(np.array([3, 6, 4, 1], dtype=np.uint32)).tolist() == [2, 5, 3, 0]
    assert stream.script == []


def test_the_stream_is_the_chacha20_of_rfc_8439():
    assert Stream(bytes(32)).read(16).hex() == "76b8e0ada0f13d90405d6ae55386bd28"


@given(
    st.text("aé4 ", min_size=1),
    st.lists(st.integers(1, 3), min_size=1, max_size=3),
    st.sets(st.integers(1, 4), min_size=1),
    st.integers(1, 150),
    st.integers(0, 2),
)
def test_the_generator_is_the_one_in_the_manual(seed, weights, multiples, slots, generation):
    ratio, stratum = (1, *weights), {"sex": "f", "age": "old"}
    sizes = [sum(ratio) * multiple for multiple in multiples]
    drawn = PermutedBlocks(**blocks(*sizes)).draw(
        list_key(seed, Place("AAA", stratum), generation), ratio, slots
    )
    assert drawn.arms.tolist() == from_the_manual(seed, "AAA", stratum, generation, ratio, sizes, slots)
    for block in np.split(drawn.arms, np.cumsum(drawn.blocks)[:-1]):
        assert np.bincount(block).tolist() == [weight * len(block) // sum(ratio) for weight in ratio]


@pytest.mark.parametrize(
    ("seed", "site", "stratum", "ratio", "sizes", "frozen"),
    [
        (42, "AAA", {}, (1, 1), [6], "CTCTTCCTCCTTTCTCCTTCTTCCCTCTTCCTTCCT"),
        ("2020", "BBB", {"risk": "high"}, (3, 1), [12], "TTCCTCTTTTTTTTTTCTCCTTTTCTTCTTTTTTCT"),
        (
            "Zürich",
            None,
            {"sex": "f", "age": "65+"},
            (2, 1, 1),
            [8, 4],
            "TCTDDCTTTCTDDTTCTDTCTTDCCTCDDTTTCTTT",
        ),
    ],
)
def test_frozen_vectors(seed, site, stratum, ratio, sizes, frozen):
    document = design(mode="test", seed=seed, arms=arms(*ratio), method=blocks(*sizes))
    assert "".join(expected_arms(document, site, stratum, 36)) == frozen


def test_nothing_but_the_seed_and_the_place_decides_a_list():
    one = design(mode="test", seed=42, method=blocks(4, 6))
    other = one | {
        "id": "other",
        "seed": "42",
        "sites": [{"code": "ZZZ"}, {"code": "AAA"}],
        "arms": arms(2, 2),
    }
    assert expected_arms(one, "AAA", LOW, 41) == expected_arms(other, "AAA", LOW, 500)[:41]


def test_places_and_generations_have_their_own_keys():
    keys = [
        list_key("1", Place("AAA", LOW)),
        list_key("1", Place("AAA", LOW), 1),
        list_key("1A", Place("AA", LOW)),
        list_key("1", Place("AAA", {"riskl": "ow"})),
        list_key("1", Place(None, LOW)),
    ]
    assert len(set(keys)) == len(keys)


def test_block_sizes_are_drawn_evenly():
    sizes = Counter(PermutedBlocks(**blocks(2, 4, 6)).draw(bytes(32), (1, 1), 120_000).blocks.tolist())
    # Four standard errors. Drawing in proportion to size, or to its inverse, is off by 0.15 or more.
    assert all(abs(count / sizes.total() - 1 / 3) < 0.011 for count in sizes.values())
    assert set(sizes) == {2, 4, 6}


def coin_from_the_manual(seed, lagging, leading, limit):
    """A big stick or a biased coin at the site AAA, from docs/generator.md and docs/methods.md."""
    stream = Stream(list_key(seed, Place("AAA", {})))
    drawn = ""
    at_limit = 0
    while len(drawn) < 36:
        lead = drawn.count("T") - drawn.count("C")
        behind, ahead = (1, 0) if abs(lead) == limit else (lagging, leading)
        at_limit += abs(lead) == limit
        first, second = (1, 1) if lead == 0 else (behind, ahead) if lead < 0 else (ahead, behind)
        drawn += "T" if stream.below(first + second) < first else "C"
    assert at_limit > 2
    return drawn


@pytest.mark.parametrize(
    ("seed", "method", "odds"),
    [("1", {"kind": "big_stick"}, (1, 1)), ("42", {"kind": "biased_coin", "p": 0.6}, (3, 2))],
)
def test_the_manuals_vectors_at_a_limit(seed, method, odds):
    drawn = "".join(
        expected_arms(design(mode="test", seed=seed, method=method | {"limit": 2}), "AAA", {}, 36)
    )
    assert drawn == coin_from_the_manual(seed, *odds, limit=2)
    assert f"`{drawn}`" in (ROOT / "docs/generator.md").read_text()


def test_the_manuals_vector_of_minimization(sqlite):
    trial = sqlite.trial(mode="test", seed=42, arms=arms(1, 1, 1), method=MINIMIZATION)
    arrivals = [("AAA", "low"), ("AAA", "high"), ("BBB", "low")] * 4
    given = [trial.enroll(f"P{at}", site, {"risk": risk}) for at, (site, risk) in enumerate(arrivals)]
    assert "".join(reply["arm"]["code"] for reply in given) == "TDCDCTCDDTTD"
