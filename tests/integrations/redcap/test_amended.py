import pytest

from tests.support.client import WHY, ok
from tests.support.connected import READY, Connected


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"factors": []}, "factors are now: none"),
        ({"factors": [{"name": "risk", "levels": ["low"]}]}, "no longer has: high"),
        ({"eligibility": [{"name": "adult"}]}, "criteria are now: adult"),
        ({"arms": [{"code": "T"}, {"code": "D"}]}, "stands for the arm D"),
    ],
)
def test_a_connection_that_no_longer_fits_stops_and_says_why(sqlite, redcap, changes, cause):
    connected = Connected(sqlite.trial(), redcap)
    statistician = connected.trial.statistician
    ok(statistician.post("/amendments", WHY | {"retire_lists": True}))
    assert connected.save("1", **READY)["status"] == "written"
    ok(statistician.post("/amendments", WHY | {"changes": changes, "retire_lists": True}))
    redcap.save("2", **READY)
    view = connected.view()
    assert view["state"] == "stopped"
    assert cause in view["error"]
    assert connected.assigned() == ["1"]
