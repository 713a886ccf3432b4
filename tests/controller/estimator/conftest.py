import pytest

from controller.estimator import nodes
from controller.planning import screen


@pytest.fixture
def short_search(monkeypatch):
    """For tests that make many fits, and do not need the best nodes."""
    monkeypatch.setattr(nodes, "_LEAST_GENERATIONS", 0)
    monkeypatch.setattr(screen, "_MOST_FORESEEN_EDGES", 0)
