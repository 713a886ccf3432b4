"""Whatever mixture of flaws a bench has, no command claims a success that is false."""

import importlib

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture
def judge(monkeypatch):
    """The benchmark that holds each command's claim against the board's true state."""
    monkeypatch.syspath_prepend(ROOT / "bench_scripts" / "benchmarks")
    return importlib.import_module("false_claims")


@pytest.mark.parametrize("seed", range(4))
def test_no_claim_is_false_on_a_random_mixture(judge, seed):
    _, false_claims = judge.false_claims(seed)
    assert false_claims == []


def test_the_judge_notices_a_run_that_does_not_warn(judge, monkeypatch):
    monkeypatch.setattr("controller.training.result_check.ResultCheck.at_end", lambda *_, **__: None)
    sim = {"flaws": "typical", "faults": [{"kind": "brown_out", "at_step": 280}]}
    with judge.Bench(sim, tuned=False).new_board(2) as board:
        assert any("twins are at codes" in claim for claim in judge.judge_run(board, []))


def test_sound_boards_raise_no_alarm(judge):
    assert [alarm for seed in range(12) for alarm in judge.false_alarms(seed)] == []
