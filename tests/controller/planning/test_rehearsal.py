import json
from pathlib import Path

import pytest

from controller import Session, sweep
from controller.trials.simulated_rig import simulated_copy
from controller.trials.tuned_flaws import measured_flaws, stored_tuning
from drivers import load_rig
from tests.support import read_json, sim_tables, twinrig, write_toml

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("trials_in_process")]

FLAWS = {"switch_ohms": 80.0, "meter_ohms": 2e7, "hum_volts": 0.01, "mains_hz": 60.0, "output_offset_volts": 0.02}
TASK = {"kind": "allostery", "steps": 10, "inputs": {"A": 5, "I": 0}, "targets": {"E": 2}}


def tuned_rig():
    rig = write_toml("bench.toml", sim_tables(**FLAWS))
    with Session.open(rig) as session:
        session.tune()
    return rig


def test_the_copy_has_the_flaws_that_were_measured_and_each_board_has_its_own_tuning():
    rig = tuned_rig()
    write_toml(rig, sim_tables())  # As for a real bench, only the tuning now tells of the flaws.
    spec = load_rig(rig)
    tuning = stored_tuning(spec)
    assert {key: measured_flaws(spec, tuning)[key] for key in FLAWS} == pytest.approx(FLAWS, rel=0.25)
    with simulated_copy(spec, tuning).open(seed=1) as session:
        own = session.rig.tuning
    assert own.meter_ohms == pytest.approx(FLAWS["meter_ohms"], rel=0.3)
    assert own.channels != tuning.channels

    result = twinrig(
        "plan", write_toml("t.toml", TASK), "--rig", rig, "--out", "p.toml", "--placements", 1, "--workers", 1
    )
    assert "on tuned boards with the flaws measured in bench.tuning.json" in result.stdout, result.stderr


def test_a_tuning_that_is_damaged_or_of_other_wiring_is_passed_over_with_a_warning(caplog):
    rig = tuned_rig()
    assert stored_tuning(load_rig(write_toml(rig, sim_tables(["A-E", "E-I"])))) is None
    Path("bench.tuning.json").write_text("{", encoding="utf-8")
    assert stored_tuning(load_rig(rig)) is None
    assert "the wiring has changed" in caplog.text and "is not a tuning file" in caplog.text


def test_a_sweep_on_a_tuned_rig_is_tuned_unless_its_directory_began_untuned(caplog):
    options = {"rig": write_toml("bench.toml", sim_tables(**FLAWS)), "workers": 1, "seeds": 1}
    untuned = sweep(TASK, out="old", **options).rows[0]["initial"]
    with Session.open(tuned_rig()) as session:
        tuned = session.train(TASK, record=False).summary.initial
    assert sweep(TASK, out="new", **options).rows[0]["initial"] == tuned != untuned

    released = {key: value for key, value in read_json("old/sweep.json").items() if key != "tuned"}
    Path("old/sweep.json").write_text(json.dumps(released), encoding="utf-8")
    Path("old/results.csv").unlink()
    assert sweep(TASK, out="old", **options).rows[0]["initial"] == untuned
    assert "began on untuned boards" in caplog.text
