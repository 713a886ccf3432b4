"""An example of a test for a lab's own CI.

`pytest` runs it on the simulator, and `pytest --rig bench.toml` on the bench.
"""

TASK = {"kind": "allostery", "inputs": {"B": 5.0, "G": 0.0}, "targets": {"E": 3.0, "F": 2.0}}


def test_our_task_is_learned_within_200_steps(twinrig_session):
    run = twinrig_session.train(TASK, steps=200, stop_at=1e-3)
    assert run.summary.status == "reached"
