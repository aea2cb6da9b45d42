import io
from collections import Counter

import openpyxl
import pytest

from app.design.design import Design
from app.design.statement import History, paragraphs
from tests.support.client import ok, refused
from tests.support.designs import LIST_METHODS, MINIMIZATION, arms, blocks, design


def test_the_export_shows_each_role_its_own_sites_and_arms_by_name(service):
    trial = service.trial(blinding="blinded", arms=arms(1, 1, codes="12"))
    trial.enroll("=1+1")
    trial.enroll("007", "BBB")
    assert {row["arm"] for row in trial.table(trial.analyst)} <= {"Arm 1", "Arm 2"}
    (own,) = trial.table(trial.user("enroller", ["AAA"]))
    assert (own["participant"], own["code"], "arm" in own) == ("'=1+1", "AAA01", False)
    sheet = openpyxl.load_workbook(io.BytesIO(trial.analyst.get("/export", format="xlsx").content)).active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [("=1+1", "s"), ("007", "s")]
    assert [entry["data"]["revealed"] for entry in trial.entries("enrollments.exported")] == [
        True,
        False,
        True,
    ]


def test_a_factor_named_like_a_column_keeps_its_own(sqlite):
    trial = sqlite.trial(factors=[{"name": "site", "levels": ["arm", "leg"]}])
    trial.enroll("P1", "AAA", {"site": "leg"})
    (row,) = trial.table(trial.analyst)
    assert (row["site"], row["factor_site"]) == ("AAA", "leg")


def test_recruitment_and_balance(trial):
    replies = [trial.enroll(n, "AAA" if n < 5 else "BBB") for n in range(7)]
    month = replies[0]["enrolled_at"][:7]
    assert [item["enrolled"] for item in ok(trial.statistician.get("/reports/recruitment"))["items"]] == [
        5,
        2,
    ]
    own = ok(trial.user("enroller", ["BBB"]).get("/reports/recruitment"))["items"]
    assert own == [{"site": "BBB", "month": month, "enrolled": 2, "outside": 0}]
    balance = {
        item["level"]: +Counter(item["arms"]) for item in ok(trial.analyst.get("/reports/balance"))["items"]
    }
    names = [reply["arm"]["name"] for reply in replies]
    assert balance == {
        None: Counter(names),
        "low": Counter(names),
        "high": {},
        "AAA": Counter(names[:5]),
        "BBB": Counter(names[5:]),
    }


def test_only_the_final_methods_have_block_sizes(service):
    trial = service.trial(method=blocks(14, 18))
    protocol = trial.auditor.get("/reports/methods").text
    assert "1:1 ratio, by permuted blocks, stratified by site and risk (low, high)" in protocol
    assert "14" not in protocol
    assert "14 and 18" in trial.statistician.get("/reports/methods", version="final").text
    refused(trial.auditor.get("/reports/methods", version="final"), 403, "forbidden")
    trial.release()
    assert "14 and 18" in trial.auditor.get("/reports/methods", version="final").text


@pytest.mark.parametrize("method", [*LIST_METHODS[2:], MINIMIZATION], ids=lambda method: method["kind"])
def test_the_protocols_version_does_not_depend_on_a_methods_parameters(method):
    changed = method | ({"p": 0.9} if "p" in method else {"limit": 9})
    one, other = ([History(Design.model_validate(design(method=used)).part())] for used in (method, changed))
    assert paragraphs(one, "protocol") == paragraphs(other, "protocol")
    assert paragraphs(one, "final") != paragraphs(other, "final")
