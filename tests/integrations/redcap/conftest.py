import pytest

from app.integrations.redcap import api, worker
from tests.support.redcap import Redcap


@pytest.fixture(autouse=True)
def quick_calls(monkeypatch):
    monkeypatch.setattr(api, "GAP_MS", 0)
    monkeypatch.setattr(worker, "RETRY_SECONDS", (0.05, 0.05))
    monkeypatch.setattr(worker, "STOPPED_SECONDS", 0.05)


@pytest.fixture
def redcap():
    running = Redcap()
    yield running
    running.stop()
    assert not running.count("stray")
