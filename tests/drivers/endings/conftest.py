import time

import pytest

from drivers.endings.owners import owners


@pytest.fixture(autouse=True)
def no_other_owners():
    """Hide any sessions that other tests have left open."""
    earlier = owners.copy()
    owners.clear()
    yield
    owners[:] = earlier


@pytest.fixture(autouse=True)
def waits_s(monkeypatch):
    """Skip every sleep, and list them."""
    waits_s = []
    start_s = time.monotonic()
    monkeypatch.setattr(time, "sleep", waits_s.append)
    monkeypatch.setattr(time, "monotonic", lambda: start_s + sum(waits_s))
    return waits_s
