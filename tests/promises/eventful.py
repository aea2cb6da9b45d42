"""One fixed story that uses every route that changes a running trial, whatever arms are drawn."""

from tests.support.client import ok

NOTE = {"reason": "a private note"}
READS = (
    "", "/enrollments", "/enrollments/AAA03", "/enrollments?participant=Q1", "/lists", "/unblindings",
    "/audit", "/audit?format=csv", "/audit/checkpoint", "/export", "/export?format=xlsx", "/release",
    "/reports/recruitment", "/reports/balance", "/reports/methods", "/reports/methods?version=final",
    "/kits", "/kits/stock", "/kits/export", "/kits/status", "/kits/shelf", "/kits/orders",
    "/kits/accountability", "/webhooks",
    "/access", "/lists/low", "/unblindings/candidates?who=P01", "/kits/history?code=KUPL-OAD1",
    "/amendments", "/audit/entries", "/design", "/audit/checkpoint?first=true",
)  # fmt: skip
CORRECTIONS = [
    {"kind": "stratum", "stratum": {"risk": "high"}},
    {"kind": "participant", "participant": "Q1"},
    {"kind": "duplicate", "duplicate_of": "P05"},
    {"kind": "randomized_in_error"},
    {"kind": "withdrawn"},
    {"kind": "reinstated"},
    {"kind": "id_freed", "participant": "P02"},
    {"kind": "site", "site": "BBB"},
]


def eventful_life(trial):
    """For lists of nine slots. Returns each role and its reply, but for an unblinding's."""
    replies, has_kits = [], "kits" in trial.design

    def call(role, path, body, method="POST", status=None):
        replies.append((role, getattr(trial, role).request(method, path, body)))
        return ok(replies[-1][1], status)

    def enroll(participant, site="AAA", status=None, path="/enrollments"):
        body = {"participant": participant, "site": site, "stratum": {"risk": "low"}}
        return call("enroller", path, body, status=status)

    if has_kits:
        _stock_up(trial)
        enroll("P00", "BBB", 409)
    given = [enroll(f"P{n:02d}") for n in range(9)]
    call("statistician", "/sites", NOTE | {"code": "CCC"})
    call("statistician", "/levels", NOTE | {"factor": "risk", "level": "mid"})
    call("statistician", "/caps", NOTE | {"caps": [{"limit": 9}]}, "PUT")
    enroll("P09", status=409)
    call("statistician", "/caps", NOTE | {"caps": [{"limit": 20}]}, "PUT")
    enroll("P09", status=409)
    call("statistician", "/extensions", NOTE | {"slots": 3})
    for path in ("/pause", "/resume", "/sites/BBB/deactivate", "/sites/BBB/reactivate"):
        call("statistician", path, NOTE)
    enroll("P10", path="/enrollments/check")
    enroll("P10")
    enroll("P00", status=200)
    call("statistician", "/amendments/check", {"changes": {"title": "Second title"}})
    call("statistician", "/amendments", NOTE | {"changes": {"title": "Second title"}})
    call("statistician", "/amendments", NOTE | {"changes": _new_rule(trial.design), "retire_lists": True})
    enroll("P11")
    for path in ("/close", "/reopen", "/resume"):
        call("statistician", path, NOTE)
    enroll("P12")
    for correction in CORRECTIONS:
        call("investigator", "/enrollments/AAA03/corrections", NOTE | correction)

    # Whatever a user says here depends on an arm, as it would in life.
    arm = ok(trial.investigator.post("/enrollments/AAA02/unblinding", NOTE))["arm"]
    told = {"reason": f"a private note: given {arm['name']}"}
    ok(trial.investigator.post("/enrollments/AAA02/unblinding", told))
    outside = told | {"site": "AAA", "stratum": {"risk": "low"}}
    call("investigator", "/outside-assignments", outside | {"participant": "R1", "arm": arm["code"]})
    if has_kits:
        for each in (*given[:2], given[4]):
            call("investigator", f"/enrollments/{each['number']}/kit", told | {"kit": each["kit"]})
        shelf = ok(trial.pharmacist.get("/kits", site="AAA", status="available"))["items"]
        one, other, third, fourth, *_ = (kit["code"] for kit in shelf if kit["arm"] == arm["code"])
        call("investigator", "/outside-assignments", outside | {"participant": "R2", "kit": one})
        call("pharmacist", "/kits/marks", told | {"kits": [other], "status": "damaged"})
        call("pharmacist", "/kits/shipments", {"site": "AAA", "counts": {arm["code"]: 1}})
        order = call("pharmacist", "/kits/orders", {"site": "AAA", "counts": {arm["code"]: 1}})
        call("enroller", f"/kits/orders/{order['id']}/receipt", {})
        call("investigator", "/enrollments/AAA04/corrections", told | {"kind": "kit_given", "kit": third})
        call("pharmacist", "/kits/returns", told | {"kits": [fourth]})
    call("auditor", "/audit/redactions", NOTE | {"entry": trial.entries("trial.paused")[0]["seq"]})
    call("statistician", "/close", NOTE)
    call("statistician", "/release", NOTE | {"database_locked": True}, status=202)
    return replies


def _new_rule(design):
    """The new method is as secret as the old one, and like it differs between look-alike trials."""
    method = design["method"]
    if "block_sizes" in method:
        return {"method": method | {"block_sizes": [2 * size for size in method["block_sizes"]]}}
    return {"method": method | {"p": 0.7}}


def _stock_up(trial):
    """Amply: the moment at which a site runs short does depend on the arms that it gave."""
    arms = [arm["code"] for arm in trial.design["arms"]]
    ok(trial.pharmacist.post("/kits", {"counts": dict.fromkeys(arms, 26)}))
    ok(trial.pharmacist.post("/kits/uploads", content=f"kit,arm\nKUPL-OAD1,{arms[0]}\n".encode()))
    ok(trial.pharmacist.post("/kits/shipments", {"site": "AAA", "counts": dict.fromkeys(arms, 24)}))
