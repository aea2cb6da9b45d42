"""The real client PyCap works against the stand-in, and meets REDCap's quirks there."""

import pytest
from redcap import Project, RedcapError

from tests.support.client import HTTP
from tests.support.redcap import EVENT, EVENTS, GROUP, TOKEN


@pytest.fixture
def project(redcap, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return Project(redcap.url, TOKEN)


def test_pycap_reads_and_writes_a_classic_project(redcap, project):
    redcap.put("1", risk="1", consent___2="1", **{GROUP: "aaa"})
    assert (project.def_field, project.is_longitudinal) == ("study_id", False)
    assert project.export_project_info()["project_id"] == 42
    assert [group["unique_group_name"] for group in project.export_dags()] == ["aaa", "site_b"]
    assert project.import_records([{"study_id": "1", "risk": "0"}, {"study_id": "new"}]) == {"count": 2}
    (row,) = project.export_records(fields=["risk", "consent"], filter_logic="[risk] = '0'")
    assert (row["study_id"], row["consent___1"], row["consent___2"]) == ("1", "0", "1")
    assert project.export_records(records=["none"]) == []
    assert project.export_records(export_data_access_groups=True)[0][GROUP] == "aaa"
    with pytest.raises(RedcapError, match="Verum"):
        project.import_records([{"study_id": "1", "rand_arm": "Verum"}])
    redcap.user_group, redcap.hidden = "aaa", {"risk"}
    assert not {GROUP, "risk"} & set(project.export_records(export_data_access_groups=True)[0])


def test_pycap_reads_a_longitudinal_project_by_event(redcap, project):
    redcap.events = EVENTS
    redcap.put("1", risk="1", adult="1")
    assert project.is_longitudinal
    rows = project.export_records(fields=["risk"])
    assert [(row[EVENT], row["risk"]) for row in rows] == [("screening_arm_1", "1"), ("baseline_arm_1", "")]
    with pytest.raises(RedcapError):
        project.import_records([{"study_id": "1", EVENT: "baseline_arm_1", "rand_code": "x"}])


def test_a_bare_object_imports_nothing_and_too_many_calls_ban_the_address(redcap):
    form = {"token": TOKEN, "content": "record", "data": '{"study_id": "1"}'}
    redcap.limit = 1
    assert HTTP.post(redcap.url, data=form).json() == {"count": 0}
    assert "banned" in HTTP.post(redcap.url, data=form).text
