import pytest

from app.integrations import background
from tests.support.receiver import Receiver


@pytest.fixture(autouse=True)
def quick_ticks(monkeypatch):
    monkeypatch.setattr(background, "TICK", 0.02)


@pytest.fixture
def receiver():
    running = Receiver()
    yield running
    running.stop()
