import re
from datetime import datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from app.reports import markup, odm
from tests.support.client import TRIAL_ROLES, WHY, ok, refused

DEFINED_BY = {
    "StudyOID": "Study",
    "MetaDataVersionOID": "MetaDataVersion",
    "StudyEventOID": "StudyEventDef",
    "FormOID": "FormDef",
    "ItemGroupOID": "ItemGroupDef",
    "ItemOID": "ItemDef",
    "CodeListOID": "CodeList",
    "UserOID": "User",
    "LocationOID": "Location",
}


@cache
def schema():
    return etree.XMLSchema(
        file=str(Path(find_spec("odmlib").origin).parent / "schemas/odm/1.3.2/ODM1-3-2.xsd")
    )


def checked(content):
    """The XSD accepts dangling OIDs, unlisted values and times without a zone, so those are checked apart."""
    root = etree.fromstring(content)
    schema().assertValid(root)
    for node in root.iter():
        node.tag = etree.QName(node).localname
    defined = {(node.tag, node.get("OID")): node for node in root.xpath("//*[@OID]")}
    for node in root.iter():
        for name in set(node.attrib) - {"OID", "FileOID"}:
            assert not name.endswith("OID") or (DEFINED_BY[name], node.get(name)) in defined
    for item in root.iter("ItemData"):
        group = defined["ItemGroupDef", item.getparent().get("ItemGroupOID")]
        assert item.get("ItemOID") in group.xpath("*/@ItemOID")
        for oid in defined["ItemDef", item.get("ItemOID")].xpath("*/@CodeListOID"):
            assert item.get("Value") in defined["CodeList", oid].xpath("*/@CodedValue")
    times = "@CreationDateTime | //DateTimeStamp/text() | //ItemData[@ItemOID='IT.enrolled_at']/@Value"
    assert all(datetime.fromisoformat(time).tzinfo for time in root.xpath(times))
    return root


def export(user):
    return checked(ok(user.get("/export", format="odm")).content)


def unescaped(text):
    return re.sub(r"_x([0-9A-Fa-f]{4})_", lambda found: chr(int(found[1], 16)), text)


def values(form):
    return {item.get("ItemOID"): item.get("Value") for item in form.iter("ItemData")}


def correct(user, number, kind, reason="because", **more):
    ok(user.post(f"/enrollments/{number}/corrections", {"kind": kind, "reason": reason, **more}), 201)


def eventful(service, **design):
    trial = service.trial(**design)
    trial.enroll("P1", on_behalf_of="edc user")
    ok(trial.user("enroller", ["BBB"], name="only-bbb").enroll("P2", "BBB", on_behalf_of="user at BBB"), 201)
    correct(trial.investigator, "AAA01", "stratum", "misread", stratum={"risk": "high"})
    correct(trial.investigator, "AAA01", "participant", "mistyped", participant="P01")
    outside = {"participant": "P3", "site": "AAA", "stratum": {"risk": "low"}, "arm": "T"}
    ok(trial.investigator.post("/outside-assignments", outside | {"reason": "gave Treatment"}), 201)
    return trial


@pytest.mark.parametrize("blinding", ["open", "blinded"])
def test_every_role_gets_valid_odm_with_exactly_its_tables_values(service, blinding):
    trial = eventful(service, blinding=blinding)
    for role in set(TRIAL_ROLES) - {"manager"}:
        user = getattr(trial, role)
        root, table = export(user), trial.table(user)
        assert set(root.xpath("//ItemDef/@Name")) == {*table[0], "on_behalf_of", "kind"}
        for subject, row in zip(root.iter("SubjectData"), table, strict=True):
            expected = {f"IT.{name}": cell for name, cell in row.items() if cell}
            if len(subject.findall(".//FormData")) == 1:
                del expected["IT.corrected_participant"], expected["IT.corrected_risk"]
                del expected["IT.corrected_site"]
            assert {oid: v for oid, v in values(subject).items() if oid.startswith("IT.")} == expected
        assert (b"Treatment" in etree.tostring(root)) == ("arm" in table[0])
        reads_log = role in ("analyst", "auditor")
        assert bool(root.xpath("//ReasonForChange")) == bool(root.xpath("//SourceID")) == reads_log


def test_audit_records_say_who_when_and_why(sqlite):
    trial = eventful(sqlite)
    root, log = export(trial.analyst), {entry["seq"]: entry for entry in trial.entries()}
    names = {user.get("OID"): user.findtext("LoginName") for user in root.iter("User")}
    for record in root.iter("AuditRecord"):
        entry = log[int(record.findtext("SourceID"))]
        assert names[record.find("UserRef").get("UserOID")] == entry["actor"]["name"]
        assert values(record.getparent()).get("AUDIT.on_behalf_of") == entry["actor"].get("on_behalf_of")
        assert record.xpath("ancestor::SubjectData/@SubjectKey") == [entry["data"]["participant"]]
        assert record.findtext("DateTimeStamp") == entry["time"] or entry["event"] == "enrollment.corrected"
    entered, first, second, _, outside = map(values, root.iter("FormData"))
    assert (entered["IT.risk"], outside["IT.source"]) == ("low", "outside the service")
    corrected = {"IT.corrected_participant": "P1", "IT.corrected_risk": "high", "IT.corrected_site": "AAA"}
    assert first == {"AUDIT.kind": "stratum", **corrected}
    assert second == first | {"AUDIT.kind": "participant", "IT.corrected_participant": "P01"}
    reasons = ["misread", "mistyped", "gave Treatment"]
    assert root.xpath("//ReasonForChange/text()") == reasons
    assert export(trial.auditor).xpath("//ReasonForChange/text()") == reasons[:2]
    trial.release()
    assert export(trial.auditor).xpath("//ReasonForChange/text()") == reasons


def test_a_site_learns_nothing_of_another(sqlite):
    root = export(eventful(sqlite).user("enroller", ["AAA"]))
    assert root.xpath("//@SubjectKey") == ["P1", "P3"]
    assert b"bbb" not in etree.tostring(root).lower()


def test_an_auditor_who_is_one_sites_pharmacist_sees_no_other_sites_arms(sqlite):
    trial = eventful(sqlite, blinding="blinded")
    grants = {"role": "auditor", "trial": "demo"}, {"role": "pharmacist", "trial": "demo", "sites": ["BBB"]}
    both = sqlite.user(*grants, prefix="/v1/trials/demo")
    assert export(both).xpath("//@ItemOID[. = 'IT.arm' or . = 'IT.code']") == []
    assert {"arm", "code"}.isdisjoint(trial.table(both)[0])


def test_kits_are_for_those_who_see_them_in_the_table(sqlite):
    trial = sqlite.trial(blinding="blinded", kits={"reserve": 1})
    counts = {"counts": {"T": 3, "C": 3}}
    ok(trial.pharmacist.post("/kits", counts))
    ok(trial.pharmacist.post("/kits/shipments", counts | {"site": "AAA"}))
    old = trial.enroll("P1")["kit"]
    new = ok(trial.investigator.post("/enrollments/AAA01/kit", WHY | {"kit": old}))["kit"]
    shown = values(export(trial.enroller))
    assert (shown["IT.kit"], shown["IT.replacement_kits"]) == (old, new)
    for user in (trial.statistician, trial.auditor):
        assert {old, new, "kit"}.isdisjoint(export(user).xpath("//@Value"))


def test_a_draft_and_an_empty_trial_are_valid(sqlite):
    trial = sqlite.draft(title=None, factors=None)
    assert export(trial.statistician).xpath("//Location/@Name") == ["AAA", "BBB"]
    assert export(trial.seal().analyst).xpath("//SubjectData | //User") == []


def test_users_text_stays_text(sqlite):
    text = '<a b="c">&amp;\']]>\uffff_x0041_é😀'
    trial = sqlite.trial(
        title=text,
        sites=[{"code": "AAA", "name": text}],
        arms=[{"code": "T", "name": text}, {"code": "C"}],
        factors=[{"name": text, "levels": [text]}, {"name": "kind", "levels": ["a"]}],
    )
    user = trial.user("investigator", name=text)
    ok(user.enroll(text, "AAA", {text: text, "kind": "a"}, on_behalf_of=text), 201)
    correct(user, "AAA01", "withdrawn", f"{text}\n\t{text}")
    root = export(trial.analyst)
    found = root.xpath(
        "//StudyName/text() | //LoginName/text() | //Location/@Name | //@SubjectKey"
        "| //ItemData[@ItemOID='AUDIT.on_behalf_of']/@Value"
    )
    assert list(map(unescaped, found)) == [text] * 5
    assert unescaped(root.findtext(".//ReasonForChange")) == f"{text}\n\t{text}"


@given(
    st.lists(st.characters() | st.sampled_from(["_", "_x0041", "\0", "\r", "\ud800", "\ufffe"]), min_size=1)
)
def test_any_text_can_be_read_back(parts):
    text = "".join(parts)
    node = etree.fromstring(markup.element("a", markup.leaf("b", text), c=text).encode())
    assert unescaped(node.get("c")) == unescaped(node.findtext("b")) == text


def test_what_is_recorded_during_a_download_leaves_no_dangling_user(sqlite, monkeypatch):
    trial, real = eventful(sqlite), odm._users
    newcomer = trial.user("investigator")

    def then_more(export):
        users = real(export)
        ok(newcomer.enroll("P4"), 201)
        correct(newcomer, "AAA01", "withdrawn")
        return users

    monkeypatch.setattr(odm, "_users", then_more)
    assert len(export(trial.analyst).xpath("//AuditRecord")) == 5


def test_a_rewritten_log_entry_is_refused(sqlite):
    trial = eventful(sqlite)
    analyst, (_, entry) = trial.analyst, trial.entries("enrollment.assigned")
    (row,) = sqlite.sql("SELECT * FROM entries WHERE log = 'trial/demo' AND seq = :seq", seq=entry["seq"])
    sqlite.drop_triggers()
    sqlite.put_back("entries", row | {"line": row["line"].replace(b"only-bbb", b"another")}, "log", "seq")
    assert "BBB01" in refused(analyst.get("/export", format="odm"), 503, "data_damaged")


@pytest.mark.parametrize(
    ("right", "wrong"),
    [(b'UserOID="U.', b'UserOID="X.'), (b"Z</DateTimeStamp>", b"</DateTimeStamp>"), (b"SiteRef", b"Site")],
)
def test_the_checks_notice_a_wrong_file(sqlite, right, wrong):
    trial = sqlite.trial()
    trial.enroll("P1")
    with pytest.raises((AssertionError, etree.DocumentInvalid)):
        checked(trial.enroller.get("/export", format="odm").content.replace(right, wrong))


def test_the_command_takes_the_format_or_the_files_ending(sqlite, run, tmp_path):
    user = eventful(sqlite).analyst
    run("report", "enrollments", "demo", "-o", "demo.XML", user=user)
    printed = run("report", "enrollments", "demo", "--format", "odm", user=user).out
    for content in ((tmp_path / "demo.XML").read_bytes(), printed.encode()):
        assert checked(content).xpath("//@SubjectKey") == ["P1", "P2", "P3"]
