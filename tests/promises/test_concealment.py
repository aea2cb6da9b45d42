"""Nobody sees the future: not site staff, the admin, or a reader of the database or the service's output."""

import io
import json
import re
import zipfile

import pytest

from tests.promises.eventful import READS, eventful_life
from tests.support.client import HTTP, ok, refused
from tests.support.designs import MINIMIZATION, blocks
from tests.support.service import ROOT, Service

ARMS = [{"code": "Zq", "name": "Verumab"}, {"code": "PlaceboLongCode12345", "name": "Dummy pill"}]
SECRETS = [
    "PlaceboLongCode",
    "Verumab",
    "Dummy pill",
    "the-hidden-seed",
    "block_sizes",
    "a private note",
]
SECRET_DESIGN = {"arms": ARMS, "mode": "test", "seed": "the-hidden-seed", "title": "Secret title"}


@pytest.mark.parametrize(
    "setup", [{}, {"blinding": "blinded", "kits": {}, "method": MINIMIZATION}], ids=["open", "kits"]
)
def test_a_reader_of_the_database_learns_no_arm_kit_seed_block_size_token_or_free_text(service, setup):
    trial = service.trial(**SECRET_DESIGN, **setup, slots_per_stratum=9)
    eventful_life(trial)
    kits = [row["kit"] for row in trial.table(trial.pharmacist, "/kits/export")] if setup else []
    tables = service.dump()
    assert all(tables[name] for name in ("corrections", "aliases", "unblindings", "notes"))
    assert bool(tables["shelves"] and tables["spent_kits"]) == bool(kits)
    stored = repr(tables).encode() + b"".join(path.read_bytes() for path in service.home.glob("*.db*"))
    assert b"P07" in stored
    key = (service.home / "master.key").read_text().strip()
    for secret in [*SECRETS, *kits, trial.enroller.token, key]:
        assert secret.encode() not in stored
    items = [item for item in ok(trial.analyst.get("/enrollments"))["items"] if "outside" not in item]
    assert len({item["arm"]["code"] for item in items}) == 2
    assert len({len(item["receipt"]) for item in items}) == 1
    for table, column in (("enrollments", "record"), ("spent_kits", "sealed")):
        assert len({len(row[column]) for row in tables[table]}) <= 1
    # The log says which of them replace a kit, and those hold a receipt.
    replacing = {entry["seq"] for entry in trial.entries("kit.replaced")}
    sizes = {(row["seq"] in replacing, len(row["sealed"])) for row in tables["corrections"]}
    assert len(sizes) == len(dict(sizes))


def test_the_services_output_and_metrics_show_no_arm_token_or_participant(spawn, database_url):
    service = spawn(database_url=database_url)
    trial = service.trial(**SECRET_DESIGN)
    for n in range(4):
        trial.enroll(f"Patient-{n}")
    ok(trial.enroller.get("/enrollments", participant="Patient-1"))
    ok(trial.enroller.get("/enrollments/AAA01"))
    service.sql("ALTER TABLE tallies RENAME TO gone")
    refused(trial.enroller.enroll("Patient-9"), 503, "outcome_unknown")
    said = HTTP.get(f"{service.url}/metrics").text
    assert "enrollments" not in said
    service.stop()
    assert "/v1/trials/{trial_id}/enrollments" in service.output
    for secret in [*SECRETS, "Patient-", "AAA01", trial.enroller.token]:
        assert secret not in said + service.output


def test_not_even_the_statistician_is_shown_the_seed(service):
    trial = service.draft(**SECRET_DESIGN)
    statistician = trial.statistician
    for reply in (
        statistician.get(),
        statistician.request("PUT", "", trial.design),
        statistician.post("/seal"),
    ):
        assert ok(reply)["method"]["block_sizes"] == [4]
        assert "hidden-seed" not in reply.text


def blurred(text):
    """Random bytes and times are replaced, and their lengths kept."""
    text = re.sub(r"\d{4}-\d\d-\d\dT[\d:.]+Z", "TIME", text)
    text = re.sub(r"\b[A-Z0-9]{4}-[A-Z0-9]{4}\b", "CODE", text)  # of a kit or an order
    text = re.sub(r"\bp[0-9a-f]{15}\b", "PERIOD", text)
    text = re.sub(r"sealedlot\+\w{8}\+", "KEY", text)
    return re.sub(r"[A-Za-z0-9+/=]{32,}", lambda found: "#" * len(found[0]), text)


def seen_by(roles, home, database_url, **design):
    """What these roles are answered in a trial's life, what the database shows, and the arms given."""
    service = Service(home, database_url).start()
    try:
        trial = service.trial(mode="test", arms=ARMS, slots_per_stratum=9, **design)
        answers = [reply for role, reply in eventful_life(trial) if role in roles]
        for role in roles:
            user = service.admin if role == "admin" else getattr(trial, role)
            # In test mode a statistician rehearses, and is then shown what site staff are.
            paths = [path for path in READS if role != "statistician" or "/enrollments" not in path]
            answers += [user.get(f"/v1/trials/demo{path}") for path in paths]
            answers += [user.get("/v1/trials"), user.get("/v1/audit")]
        stored = {
            table: sorted(
                repr([len(v) if isinstance(v, bytes) else blurred(str(v)) for v in row.values()])
                for row in rows
            )
            for table, rows in service.dump().items()
        }
        arms = [item["arm"] for item in ok(trial.analyst.get("/enrollments"))["items"]]
        return [(reply.status_code, *shape(reply)) for reply in answers], stored, arms
    finally:
        service.stop()


def shape(reply):
    if not zipfile.is_zipfile(file := io.BytesIO(reply.content)):
        return len(reply.content), blurred(reply.text)
    with zipfile.ZipFile(file) as workbook:
        return [
            blurred(workbook.read(name).decode()) for name in workbook.namelist() if name.startswith("xl/")
        ]


BLINDED = ("enroller", "investigator", "auditor", "admin", "manager", "monitor")
OVERSEERS = ("statistician", "auditor", "admin", "manager", "monitor", "assessor")
OTHER_BLOCKS = {"method": blocks(4, 10, 100)}


@pytest.mark.parametrize(
    ("roles", "shared", "different"),
    [
        (BLINDED, {"blinding": "blinded"}, OTHER_BLOCKS),
        (BLINDED, {"blinding": "blinded", "kits": {}}, OTHER_BLOCKS),
        ((*BLINDED, "statistician"), {"blinding": "blinded", "kits": {}, "method": MINIMIZATION}, {}),
        (OVERSEERS, {"blinding": "open"}, {}),
        (OVERSEERS[1:], {"blinding": "open"}, OTHER_BLOCKS),
    ],
    ids=["blinded", "kits", "minimization", "open", "open-blocks"],
)
@pytest.mark.engine_free
def test_trials_that_differ_only_in_seed_and_block_sizes_look_the_same(
    tmp_path, database_url, request, roles, shared, different
):
    second_url = database_url and request.getfixturevalue("postgres").new_database()
    shared = {"method": blocks(2)} | shared
    *one, one_arms = seen_by(roles, tmp_path / "a", database_url, seed=1, **shared)
    *other, other_arms = seen_by(roles, tmp_path / "b", second_url, seed="lengthy" * 25, **shared | different)
    assert one_arms != other_arms
    assert one == other


def test_the_look_alike_trials_read_every_route_of_a_trial():
    paths = json.loads((ROOT / "openapi.json").read_text())["paths"]
    prefix = "/v1/trials/{trial_id}"
    routes = {path.removeprefix(prefix) for path in paths if path.startswith(prefix) and "get" in paths[path]}
    routes.discard("/kits/orders/{order_id}")  # its id is random, and its receipt has the same reply
    routes.discard("/webhooks/{webhook_id}/deliveries")  # these trials have no webhook
    routes -= {route for route in routes if route.startswith("/redcap")}  # nor a connector
    assert routes <= {path.partition("?")[0].replace("AAA03", "{number}") for path in READS}


def test_site_staff_learn_nothing_of_other_sites_but_that_an_id_is_taken(trial):
    trial.enroll("theirs", "BBB", {"risk": "high"})
    nurse = trial.user("enroller", ["aaa"])
    view = ok(nurse.get())
    assert [site["code"] for site in view["sites"]] == ["AAA"]
    assert not {"method", "slots_per_stratum"} & set(view)
    assert nurse.get("/enrollments/BBB01").content == nurse.get("/enrollments/BBB99").content
    assert (
        ok(nurse.get("/enrollments", participant="theirs"))["items"]
        == ok(nurse.get("/enrollments"))["items"]
        == []
    )
    real = refused(nurse.enroll("theirs", "BBB", {"risk": "high"}), 403, "forbidden")
    assert real.replace("BBB", "ZZZ") == refused(nurse.enroll("new", "ZZZ"), 403, "forbidden")
    assert not re.search("BBB|high", refused(nurse.enroll("theirs"), 409, "participant_conflict"))
    refused(trial.user("pharmacist", ["AAA"]).get("/enrollments/BBB01"), 404, "not_found")


def test_an_admin_who_makes_itself_an_analyst_sees_no_future_and_is_seen_by_the_auditor(service):
    early = service.user({"role": "analyst", "trial": "demo"}, name="early")
    service.user({"role": "statistician"}, name="gone")
    ok(service.admin.post("/v1/principals/gone/revoke"))
    trial = service.trial(blinding="blinded")
    ok(service.admin.post("/v1/principals/admin/grants", {"role": "analyst", "trial": "demo"}), 201)
    ok(service.admin.post(f"/v1/principals/{early.name}/rotate"))
    service.user({"role": "analyst", "trial": "other"}, name="elsewhere")
    refused(service.admin.get("/v1/trials/demo/enrollments/AAA01"), 404, "not_found")
    seen = {(e["event"], e["data"].get("principal"), e["data"].get("role")) for e in trial.entries()}
    assert seen >= {
        ("grant.inherited", "early", "analyst"),
        ("grant.inherited", "gone", "statistician"),
        ("grant.added", "admin", "analyst"),
        ("token.rotated", "early", None),
    }
    assert "elsewhere" not in json.dumps(list(seen))
