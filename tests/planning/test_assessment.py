import itertools
import json
import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from app.core.errors import UnusableInput
from app.design.design import Design
from app.design.methods.imported import Imported
from app.design.warnings import design_warnings
from app.planning.assess import simulation
from app.planning.assess.exact import exact
from app.planning.assess.measures import max_imbalance, right_guesses
from app.planning.assess.plot import plot
from app.planning.assess.report import assess
from tests.support.designs import arms, blocks, design

ROWS = json.loads((Path(__file__).parent / "reference/guessability.json").read_text())["rows"]
KEYS = ("correct_guess", "deterministic", "expected_max_imbalance")
ONE_LIST = {"sites": [{"code": "AAA"}], "factors": None}
STICK, URN = {"kind": "big_stick", "limit": 3}, {"kind": "block_urn", "limit": 2}


@pytest.fixture(autouse=True)
def fewer_runs(monkeypatch):
    monkeypatch.setattr(simulation, "MOST_RUNS", 300)


def parsed(method, **changes):
    return Design.model_validate(design(method=method, **{"slots_per_stratum": 48, **changes}))


def values(measures):
    return [getattr(measures, key) for key in KEYS]


def agrees(simulated, expected):
    errors = [getattr(simulated, f"{key}_error") for key in KEYS]
    return bool((abs(np.subtract(values(simulated), expected)) <= 4 * np.array(errors) + 1e-9).all())


@pytest.mark.parametrize("row", ROWS)
def test_the_exact_measures_match_the_reference(row):
    found = exact(parsed(row["method"]).method, row["n"])
    assert values(found) == pytest.approx([row[key] for key in KEYS], abs=1e-9)


@pytest.mark.parametrize("method", [blocks(2), blocks(4, 1000), STICK, {"kind": "simple"}])
def test_the_first_participant_is_a_coin_toss(method):
    assert values(exact(parsed(method).method, 1)) == pytest.approx([0.5, 0, 1])


def test_a_long_simple_list_matches_the_reflection_principle():
    n = 600
    ends = {2 * k - n: math.comb(n, k) / 2**n for k in range(n + 1)}
    # The images of a barrier at m alternate in sign every 2m.
    inside = [
        sum(p * (-1) ** ((end + m) // (2 * m)) for end, p in ends.items() if (end + m) % (2 * m))
        for m in range(1, n + 1)
    ]
    found = exact(parsed({"kind": "simple"}).method, n)
    assert found.expected_max_imbalance == pytest.approx(n - sum(inside), abs=1e-9)


def test_a_large_block_matches_the_closed_form():
    guess = (200 + 4**200 / math.comb(400, 200) / 2 - 0.5) / 400
    assert values(exact(parsed(blocks(400)).method, 400))[:2] == pytest.approx([guess, 1 / 201], abs=1e-12)


@pytest.mark.parametrize(("method", "wrong"), [(blocks(2, 4, 6), blocks(6)), (STICK, STICK | {"limit": 2})])
def test_simulating_the_real_generator_gives_the_exact_measures_and_no_others(method, wrong):
    simulated = simulation.one_list(parsed(method).method, (1, 1), 41, "1")
    assert agrees(simulated, values(exact(parsed(method).method, 41)))
    assert not agrees(simulated, values(exact(parsed(wrong).method, 41)))


def test_unequal_blocks_match_a_count_by_hand():
    # TTC, TCT and CTT: 2, 3 and 2 are guessed; 1, 1 and 2 are forced; the gaps peak at 4/3, 2/3 and 4/3.
    orders = [np.array(order) for order in set(itertools.permutations([0, 0, 1]))]
    assert sum(right_guesses(order, np.zeros(3, int), (2, 1)) for order in orders) == 7
    assert sum(max_imbalance(order, (2, 1)) for order in orders) == pytest.approx(10 / 3)
    assert agrees(
        assess(parsed(blocks(3), arms=arms(2, 1), **ONE_LIST), 3).own.measures, [7 / 9, 4 / 9, 10 / 9]
    )


def test_staff_who_share_a_list_see_less_of_it():
    # Two participants, two sites, blocks of 2: half of the time the second is at the first's site.
    by_site = assess(parsed(blocks(2), factors=None), 2).across_strata
    shared = assess(parsed(blocks(2), factors=None, stratify_by_site=False), 2).across_strata
    assert agrees(by_site, [0.625, 0.25, 1.25])
    assert agrees(shared, [0.625, 0.5, 1])


def test_minimization_on_one_site_is_efrons_coin():
    found = assess(parsed({"kind": "minimization", "p": 0.8}, **ONE_LIST), 20).own.measures
    assert agrees(found, values(exact(parsed({"kind": "biased_coin", "p": 0.8}).method, 20)))
    assert not agrees(found, values(exact(parsed({"kind": "biased_coin", "p": 0.7}).method, 20)))


def test_the_seed_alone_decides_a_simulation():
    first, other = (parsed(blocks(4), mode="test", seed=seed) for seed in (1, 2))
    assert assess(first, 10) == assess(other, 10)
    assert assess(first, 10).across_strata != assess(first, 10, "2").across_strata


def test_a_method_without_a_rule_is_refused_and_gets_no_warning():
    unknown = {"method": Imported(kind="imported"), "slots_per_stratum": None}
    imported = parsed(STICK).model_copy(update=unknown)
    assert design_warnings(imported) == []
    with pytest.raises(UnusableInput, match="imported cannot be assessed"):
        assess(imported, 10)


@pytest.mark.parametrize(
    ("method", "changes", "n", "expected"),
    [
        (blocks(4, 6), {}, 24, []),
        (blocks(4, 6), {}, 23, ["more strata than"]),
        (blocks(4, 6), {"slots_per_stratum": 5}, None, ["fewer than a block of 6"]),
        (blocks(4), {}, None, ["small, fixed block"]),
        (blocks(4), {"blinding": "blinded"}, None, []),
        (blocks(12), {"arms": arms(3, 1)}, 100, []),
        (blocks(2), {"blinding": "blinded"}, None, ["Blocks of 2 give away"]),
        (blocks(2, 4), {}, None, ["Blocks of 2 are among"]),
        (blocks(3), {"arms": arms(1, 1, 1), "blinding": "blinded"}, None, ["smallest that hold"]),
        (STICK | {"limit": 1}, {}, None, ["same as blocks of 2"]),
        (URN | {"limit": 1}, {"arms": arms(2, 1)}, None, ["same as blocks of 3"]),
        ({"kind": "biased_coin", "p": 1.0}, {}, None, ["same as blocks of 2"]),
        ({"kind": "biased_coin", "p": 0.95}, {}, None, ["nearly always"]),
        ({"kind": "minimization", "p": 0.8}, {}, 4, []),
        (URN, {"arms": arms(2, 1)}, None, ["varies by position"]),
        (URN, {"arms": arms(2, 2)}, None, []),
    ],
)
def test_warnings(method, changes, n, expected):
    found = design_warnings(parsed(method, **changes), n)
    assert len(found) == len(expected)
    assert all(words in warning for words, warning in zip(expected, found, strict=True))


def test_the_plot_marks_the_design_and_keeps_text_as_text():
    title = '</title><script>alert("&")</script>'
    svg = ElementTree.fromstring(plot(assess(parsed(STICK, title=title, **ONE_LIST), 100)))
    assert {node.tag.split("}")[1] for node in svg} == {"title", "desc", "rect", "text", "path", "circle"}
    assert not any("style" in node.attrib for node in svg.iter())
    assert title in svg[0].text
    assert "58.1% guessed" in svg[1].text
    assert "This design: big stick, limit 3" in [node.text for node in svg]
    lowest_and_widest = max(svg.findall("{*}circle"), key=lambda dot: float(dot.get("cy")))
    assert float(lowest_and_widest.get("cx")) == max(float(dot.get("cx")) for dot in svg.findall("{*}circle"))


def test_the_command(run):
    Path("design.json").write_text(json.dumps(design(method=blocks(6))))
    reply = json.loads(run("assess", "design.json", "--n", 100, "--format", "json", "--plot", "p.svg").out)
    assert [reply[key] for key in KEYS] == pytest.approx([0.68, 0.241, 2.8332280112], abs=1e-9)
    assert reply["exact"]
    assert reply["across_strata"]["correct_guess_error"] > 0
    assert STICK in [other["method"] for other in reply["alternatives"]]
    assert Path("p.svg").read_text().startswith("<svg")
    assert "Warning: The trial is open" in run("assess", "design.json", "--n", 100).out
    for n in (0, 10_001):
        assert "from 1 to 10,000" in run("assess", "design.json", "--n", n, status=2).err
    assert "overwrite" in run("assess", "design.json", "--n", 9, "--plot", "design.json", status=2).err


def test_a_simulation_too_large_is_refused():
    many = [{"code": f"A{number}"} for number in range(50)]
    with pytest.raises(UnusableInput, match="too large to simulate"):
        assess(parsed({"kind": "minimization", "p": 0.8}, arms=many), 10_000)
