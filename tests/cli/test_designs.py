"""The commands with the less common designs."""

import json
from pathlib import Path

import pytest

from tests.support.designs import OPTIONAL, SECOND
from tests.test_example_trials import EXAMPLES


@pytest.mark.parametrize("name", ["optimise", "f901318"])
def test_a_schema_with_strata_that_differ_passes_its_own_check(run, name):
    path = EXAMPLES / f"{name}.toml"
    run("schema", path, "--seed", 1, "-o", "list.csv")
    run("check", "list.csv", "--design", path)
    wrong = path.read_text().replace('stratum = { country = "BE" }', 'stratum = { country = "ES" }')
    Path("other.toml").write_text(wrong.replace("{ A = 1, P = 1 }, { A = 5, P = 1 }", "{ A = 6 }, { P = 2 }"))
    run("check", "list.csv", "--design", "other.toml", status=1)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_can_be_assessed(run, path, monkeypatch):
    monkeypatch.setattr("app.planning.assess.simulation.MOST_RUNS", 20)
    assert "guess" in run("assess", path, "--n", 16).out.lower()


def test_a_call_names_its_randomization_episode_excluded_arms_and_twin(sqlite, run):
    trial = sqlite.trial(
        **OPTIONAL, factors=None, same_arm_groups=True, episodes={"max": 2}, randomizations=[SECOND]
    )

    def enroll(*flags):
        return json.loads(
            run("enroll", "demo", "--site", "AAA", "--format", "json", *flags, user=trial.enroller).out
        )

    assert enroll("P1", "--exclude-arm", "D")["arms_offered"] == ["C", "T"]
    assert enroll("P1", "--episode", 2)["episode"] == 2
    assert enroll("P1", "--randomization", "second")["randomization"] == "second"
    assert enroll("P2", "--same-as", "P1")["same_as"] == "P1"
    assert "AAA03" in run("lookup", "demo", "--participant", "P1", user=trial.enroller).out


@pytest.mark.parametrize("start", ["target = ", '{"target": '])
def test_a_number_of_thousands_of_digits_is_refused_in_plain_words(run, tmp_path, start):
    (tmp_path / "design").write_text(start + "9" * 5000)
    assert "has a number with too many digits." in run("assess", "design", "--n", 10, status=2).err
