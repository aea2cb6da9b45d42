"""Blinded trials with kits."""

from tests.support.client import WHY, ok

RESUPPLY = {"resupply": {"floor": 6, "order_after": 3}, "visits": [{"name": "month-6", "kits": 2}]}


def with_kits(service, kits, depot=40, **changes):
    """A trial whose depot has so many of each arm. `arm_of` has each kit's arm."""
    settings = {"blinding": "blinded", "kits": kits, "mode": "test", "seed": 4, "slots_per_stratum": 60}
    trial = service.trial(**settings | changes)
    trial.arm_of = {}
    if depot:
        generate(trial, dict.fromkeys((arm["code"] for arm in trial.design["arms"]), depot))
    return trial


def generate(trial, counts, **labels):
    reply = ok(trial.pharmacist.post("/kits", {"counts": counts} | labels), 201)
    trial.arm_of |= {kit["code"]: kit["arm"] for kit in reply["items"]}
    return reply


def stocked(service, **changes):
    """With eight of each arm at both sites, and no resupply."""
    trial = with_kits(service, {"visits": RESUPPLY["visits"]}, **changes)
    for site in ("AAA", "BBB"):
        ok(trial.pharmacist.post("/kits/shipments", {"site": site, "counts": {"T": 8, "C": 8}}), 201)
    return trial


def on_shelf(trial, site="AAA"):
    return [kit["code"] for kit in ok(trial.enroller.get("/kits/shelf", site=site))["items"] if kit["usable"]]


def of_another_arm(trial, kit, site="AAA"):
    return next(code for code in on_shelf(trial, site) if trial.arm_of[code] != trial.arm_of[kit])


def in_transit(trial):
    return ok(trial.enroller.get("/kits/orders", status="in_transit"))["items"]


def confirm_all(trial):
    for order in in_transit(trial):
        ok(trial.enroller.post(f"/kits/orders/{order['id']}/receipt", {}), 201)


def correct(trial, number, kind, user=None, **fields):
    return (user or trial.investigator).post(
        f"/enrollments/{number}/corrections", WHY | {"kind": kind} | fields
    )


def unblind(trial, number, user=None):
    return ok((user or trial.investigator).post(f"/enrollments/{number}/unblinding", WHY), 200)


def visit(trial, number, user=None):
    return (user or trial.enroller).post(f"/enrollments/{number}/dispensings", {"visit": "month-6"})
