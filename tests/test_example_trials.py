"""Each design in examples/trials lives its story, and its rule is then checked from the released arms."""

import csv
import itertools
import random
import tomllib
from collections import Counter, defaultdict
from pathlib import Path

import pytest

from tests.support.client import WHY, Trial, ok, refused
from tests.support.drugs import confirm_all
from tests.support.stories import amend, assert_sound

EXAMPLES = Path(__file__).parents[1] / "examples" / "trials"


def enroll(trial, participant, site, stratum=None, **more):
    return trial.enroll(participant, site, stratum or {}, **more)


def arms_by(rows, *columns):
    """The arms of the rows that share these columns, in order."""
    found = defaultdict(list)
    for row in rows:
        found[tuple(row[column] for column in columns)].append(row["arm"])
    return found


def lagging_arm(earlier, row, weights):
    """Of two arms, the one that minimization by the range must favour. None at a tie."""
    names = sorted({other["arm"] for other in earlier} | {row["arm"]})
    if len(names) == 1:
        return None
    scores = Counter()
    for name, (factor, weight) in itertools.product(names, weights.items()):
        alike = Counter(other["arm"] for other in earlier if other[factor] == row[factor]) + Counter([name])
        scores[name] += weight * abs(alike[names[0]] - alike[names[1]])
    return None if len(set(scores.values())) == 1 else min(scores, key=scores.get)


def fait(trial, dice, days):
    for n in range(112):
        measured = {"age": dice.randint(18, 60), "hip score": f"{dice.randint(20, 99)},5"}
        enroll(trial, n, dice.choice(["OXF", "RDG"]), measured | {"sex": dice.choice(["female", "male"])})
    rows = yield
    weights = dict.fromkeys(["age", "sex", "hip score", "site"], 1)
    favoured = [(lagging_arm(rows[:n], rows[n], weights), rows[n]["arm"]) for n in range(12, 112)]
    followed = [lagging == given for lagging, given in favoured if lagging]
    assert 0.68 < sum(followed) / len(followed) < 0.92


def sedaen(trial, dice, days):
    for n in range(60):
        levels = {factor["name"]: dice.choice(factor["levels"]) for factor in trial.design["factors"]}
        enroll(trial, n, dice.choice(["ICUA", "ICUB", "ICUL"]), levels)
    rows = yield
    decided = 0
    for n, row in enumerate(rows):
        at_centre = [other for other in rows[:n] if other["site"] == row["site"]]
        lagging = lagging_arm(at_centre, row, trial.design["method"]["weights"])
        assert lagging in (None, row["arm"])
        decided += lagging is not None
    assert decided > 40


def optimise(trial, dice, days):
    for n in range(16):
        enroll(trial, f"B{n}", dice.choice(["BRU", "GNT"]))
        enroll(trial, f"G{n}", "ATH")
    refused(trial.enroller.enroll("X", "ATH", {"country": "BE"}), 422, "invalid_stratum")
    given = arms_by((yield), "country")
    assert Counter(given["BE",]) == {"Benchmarking": 8, "Control": 8}
    assert Counter(given["GR",]) == {"Benchmarking": 12, "Control": 4}


def f901318(trial, dice, days):
    caps = trial.design["caps"]
    ids = itertools.count()
    for cap in caps:
        for limit, newcomers in ((2, 2), (8, 6)):
            if cap["limit"] != limit:
                refused(trial.enroller.enroll("early", "UNIT", cap["stratum"]), 409, "cap_reached")
                cap["limit"] = limit
                assert not ok(amend(trial, caps=caps))["new_period"]
            for _ in range(newcomers):
                assert enroll(trial, next(ids), "UNIT", cap["stratum"])["arm"] is None
    cohorts = arms_by((yield), "cohort").values()
    assert [(given[:2].count("Placebo"), given[2:].count("Placebo")) for given in cohorts] == [(1, 1)] * 5


def recovery(trial, dice, days):
    for n in range(40):
        enroll(trial, n, "SOUTH", excluded_arms=["HCQ"] if n % 2 else [])
    colchicine = {"code": "COL", "name": "Colchicine", "optional": True}
    kept = [arm for arm in trial.design["arms"] if arm["code"] != "DEX"]
    ok(amend(trial, retire=True, seed=2, arms=[*kept, colchicine]))
    for n in range(40, 70):
        for part in ("main", "plasma", "aspirin"):
            enroll(trial, n, "NORTH", randomization=part)
    worse = {"randomization": "worsening", "eligibility": {"worse": True}}
    days.go_by(21)
    enroll(trial, 69, "NORTH", **worse)
    days.go_by(1)
    refused(trial.enroller.enroll(68, "NORTH", {}, **worse), 409, "prerequisite_not_met")
    rows = yield
    given = arms_by(rows, "randomization", "site")
    assert set(given["main", "SOUTH"]) == {
        "Usual care",
        "Dexamethasone",
        "Hydroxychloroquine",
        "Azithromycin",
    }
    assert {"Colchicine", "Dexamethasone"} & set(given["main", "NORTH"]) == {"Colchicine"}
    assert "Hydroxychloroquine" not in [row["arm"] for row in rows[1:40:2]]
    assert [row["randomization"] for row in rows if row["participant"] == "69"] == [
        "main",
        "plasma",
        "aspirin",
        "worsening",
    ]


def remap_cap(trial, dice, days):
    antiviral = {"randomization": "antiviral", "eligibility": {"virus": True}}
    for month, ratio in enumerate([(1, 1, 1), (1, 30, 1), (1, 1, 30)]):
        if month:
            changed = [arm | {"ratio": part} for arm, part in zip(trial.design["arms"], ratio, strict=True)]
            ok(amend(trial, retire=True, seed=2, arms=changed))
        for n in range(20):
            enroll(trial, f"{month}-{n}", "MEL", eligibility={"steroids": True})
    assert {arm.get("ratio") for arm in ok(trial.enroller.get())["arms"]} == {None}
    assert b":30" not in b"".join(str(entry["data"]).encode() for entry in trial.entries("trial.amended"))
    ok(amend(trial, caps=[{"limit": 0}]))
    refused(trial.enroller.enroll("late", "MEL", {}, eligibility={"steroids": True}), 409, "cap_reached")
    enroll(trial, "late", "MEL", **antiviral)
    given = arms_by((yield), "randomization", "period")
    assert given["main", "2"].count("Fixed course") >= 16
    assert given["main", "3"].count("While in shock") >= 16
    assert len(given["antiviral", "1"]) == 1


def stampede(trial, dice, days):
    for n in range(90):
        has_spread = n % 3 == 0
        levels = {"age": dice.randint(50, 90), "metastases": "yes" if has_spread else "no"}
        enroll(trial, n, "BHM", levels, excluded_arms=[] if has_spread else ["H"])
    arms = [arm for arm in trial.design["arms"] if arm["code"] != "B"] + [
        {"code": "G", "name": "Abiraterone"}
    ]
    ok(amend(trial, retire=True, seed=2, arms=arms, factors=[{"name": "nodes", "levels": ["N0", "N1"]}]))
    for n in range(90, 120):
        enroll(trial, n, "CDF", {"nodes": "N0"})
    given = arms_by((yield), "period", "metastases")
    for key, expected in {
        ("1", "no"): {"Standard care": 30, "Zoledronic acid": 15, "Docetaxel": 15},
        ("1", "yes"): {"Standard care": 12, "Zoledronic acid": 6, "Docetaxel": 6, "Radiotherapy": 6},
        ("2", ""): {"Standard care": 12, "Abiraterone": 6, "Docetaxel": 6, "Radiotherapy": 6},
    }.items():
        assert Counter(given[key]) == pytest.approx(expected, abs=2)


def bestfit(trial, dice, days):
    second = {"randomization": "second", "eligibility": {"poor response": True}}
    first = [enroll(trial, n, "MSP") for n in range(24)]
    refused(trial.enroller.enroll(0, "MSP", {}, **second), 409, "prerequisite_not_met")
    days.go_by(21)
    for code in ("EARLY", "LATE"):
        for reply in [reply for reply in first if reply["arm"]["code"] == code][:8]:
            enroll(trial, reply["participant"], "MSP", **second)
    given = arms_by((yield), "randomization", "main arm")
    for code in ("EARLY", "LATE"):
        assert Counter(given["second", code]) == {"Portioned meals": 4, "Acceptance-based treatment": 4}


def support(trial, dice, days):
    ok(trial.pharmacist.post("/kits", {"counts": {"LOW": 30, "HIGH": 30}}))
    ok(trial.pharmacist.post("/kits/orders", {"site": "ALA"}))
    for birth in range(8):
        confirm_all(trial)
        enroll(trial, f"{birth}a", "ALA", {"gestation": 25.6})
        enroll(trial, f"{birth}b", "ALA", {"gestation": 25.6}, same_as=f"{birth}a")
    rows = yield
    assert [row["arm"] for row in rows[::2]] == [row["arm"] for row in rows[1::2]]
    assert len({row["arm"] for row in rows}) == 2
    assert len({row["kit"] for row in rows}) == 16


def empa_kidney(trial, dice, days):
    made = ok(trial.pharmacist.post("/kits", {"counts": {"E": 50, "P": 50}}))["items"]
    ok(trial.pharmacist.post("/kits/shipments", {"site": "OXF"}))
    numbers = [enroll(trial, n, "OXF", {"diabetes": "no"})["number"] for n in range(4)]
    ok(trial.investigator.post("/enrollments/OXF04/corrections", WHY | {"kind": "withdrawn"}))
    for visit, number in itertools.product(trial.design["kits"]["visits"][:4], numbers):
        confirm_all(trial)
        reply = trial.enroller.post(f"/enrollments/{number}/dispensings", {"visit": visit["name"]})
        assert reply.status_code == (409 if number == "OXF04" else 201)
    rows = yield
    arm_of = {kit["code"]: kit["arm"] for kit in made}
    assert [len(row["visit_kits"].split()) for row in rows] == [8, 8, 8, 0]
    for row in rows:
        assert {arm_of[kit] for kit in [row["kit"], *row["visit_kits"].split()]} == {row["arm"][0]}


def g_csf(trial, dice, days):
    for episode in range(1, 5):
        enroll(trial, "child", "ONC", episode=episode)
        refused(trial.enroller.enroll("child", "ONC", {}, episode=episode + 1), 409, "prerequisite_not_met")
        days.go_by(14)
    refused(trial.enroller.enroll("child", "ONC", {}, episode=5), 409, "prerequisite_not_met")
    rows = yield
    assert [row["episode"] for row in rows] == ["1", "2", "3", "4"]
    assert Counter(row["arm"] for row in rows) == {"G-CSF": 2, "Placebo": 2}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_lives_its_story(sqlite, days, path):
    document = tomllib.loads(path.read_text()) | {"mode": "test", "seed": 1}
    ok(sqlite.designer.post("/v1/trials", document), 201)
    trial = Trial(sqlite, document).seal()
    story = globals()[path.stem.replace("-", "_")](trial, random.Random(1), days)
    next(story)
    assert_sound(trial)
    assert "allocated" in trial.auditor.get("/reports/methods", version="final").text
    with pytest.raises(StopIteration):
        story.send(trial.table(trial.analyst))


def test_the_counties_get_eight_to_an_arm_and_about_half_of_each_location(run):
    columns = ["location", "in_registry", "up_to_date", "hispanic", "income"]
    flags = itertools.chain(*(("--balance-on", column) for column in columns))
    ran = run("assign", EXAMPLES / "colorado.csv", "--seed", 1, "--format", "csv", *flags)
    rows = list(csv.DictReader(ran.out.lstrip("\ufeff").splitlines()))
    assert Counter(row["arm"] for row in rows) == {"0": 8, "1": 8}
    assert 3 <= sum(row["arm"] == "1" for row in rows if row["location"] == "Rural") <= 5
    assert "all 12,870" in ran.err
