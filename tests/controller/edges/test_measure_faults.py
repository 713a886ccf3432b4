"""What measure, save, restore and the doctor say when they cannot see an edge, or see it badly."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from controller.edges import descent
from drivers.errors import InputError, TwinrigError
from tests.edges_support import DIVIDER, TREE, codes_of, open_at
from tests.support import SIM16_EDGES, sim_tables, twinrig, write_toml

pytestmark = pytest.mark.slow


#: As allostery leaves sim16: H is all but tied to I.
TRAINED = [127, 127, 126, 123, 94, 125, 126, 127, 125, 0, 2, 50, 1, 70, 127, 0]


def short(edge):
    return [{"kind": "short", "where": edge}]


@pytest.mark.parametrize(
    ("edges", "codes", "where"),
    [(SIM16_EDGES, TRAINED, "G-I"), (SIM16_EDGES, TRAINED, "B-E"), (DIVIDER, [64, 64], "A-B")],
)
def test_a_short_is_named_makes_no_edge_look_cut_and_replaces_no_snapshot(edges, codes, where):
    Path("state.json").write_text('{"kind": "snapshot"}', encoding="utf-8")
    with open_at(codes, edges, faults=short(where)) as session:
        found = session.measure(patience_s=0)
        assert found.shorted == (where,)
        assert not np.isinf(found.ohms).any()
        with pytest.raises(TwinrigError, match=f"{where} is shorted"):
            session.save("state.json")
        assert session.rig.ticks == 0
    assert Path("state.json").read_text(encoding="utf-8") == '{"kind": "snapshot"}'


def test_code_0_of_a_large_chip_is_no_short_and_its_top_code_no_cut():
    tables = {"limits": {"digipot_ohms": 1e6}}
    with open_at(
        [0, 0, 20, 127, 127, 127], TREE, tables=tables, r_ab_ohms=1e6, input_farads=0.0, node_farads=0.0
    ) as session:
        found = session.measure(patience_s=1.0)
    assert found.shorted == ()
    assert not np.isinf(found.ohms).any()


def test_measure_exits_1_on_a_short():
    result = twinrig("measure", "--json", "--rig", write_toml("rig.toml", sim_tables(TREE, faults=short("B-D"))))
    report = json.loads(result.stdout)
    assert result.exit_code == 1
    assert report["ok"] is False
    assert report["shorted"] == ["B-D"]


def test_a_dead_drive_is_not_taken_for_a_short():
    with open_at([64] * 6, TREE, faults=[{"kind": "dead_drive", "where": "C"}]) as session:
        assert session.measure(patience_s=0).shorted == ()


def test_an_edge_that_low_ones_bypass_is_named_as_uncertain():
    with open_at([0, 1, 127], ["A-B", "B-C", "A-C"]) as session:
        report = session.measure(patience_s=0.5).document()
    assert report["uncertain"] + report["not_measured"] == ["A-C"]


def test_beside_a_short_the_doctor_puts_back_every_edge_that_it_can_see_and_lists_the_rest(caplog):
    with open_at(TRAINED, faults=short("G-I")) as session:
        diagnosis = session.doctor()
        moved = {SIM16_EDGES[edge] for _, edge in np.argwhere(np.array(codes_of(session)) != TRAINED)}
    assert moved <= set(diagnosis.not_put_back) == {"G-H", "G-I", "H-I"}
    assert "may leave G-H, G-I, H-I" in caplog.text


def test_curves_beside_a_short_bear_the_names_in_the_rig_file():
    with open_at([64] * 6, TREE, faults=short("B-D")) as session:
        curves = session.doctor().curves
    assert {"A-B", "D-E"} <= set(curves)
    assert all(curve.edge == edge for edge, curve in curves.items())


def test_a_slow_network_is_examined_within_a_minute_of_rig_time():
    with open_at(TRAINED, faults=[{"kind": "short_settle"}]) as session:
        diagnosis = session.doctor()
        assert codes_of(session) == [TRAINED] * 2
    assert [finding.kind for finding in diagnosis.findings] == ["short_settle"]
    assert diagnosis.rig_time_s < 60


@pytest.mark.parametrize(("errs_on", "left"), [(1, 0.0), (2, np.nan)])
def test_one_measurement_that_errs_makes_no_miss_in_a_restore(monkeypatch, errs_on, left):
    """The second check repeats the first, and here errs the other way."""
    measure, taken = descent.measure, []

    def erring(*args, **options):
        taken.append(found := measure(*args, **options))
        ohms = found.ohms.copy()
        ohms[0, 4] *= {1: 1.1, 2: 0.9}[len(taken)] if len(taken) <= errs_on else 1.0
        return replace(found, ohms=ohms)

    with open_at([100, 31, 127, 8, 64, 77], TREE) as session:
        session.save("state.json")
        monkeypatch.setattr(descent, "measure", erring)
        result = session.restore("state.json")
    assert result.ok and not result.left_over
    np.testing.assert_equal(result.left_codes[0, 4], left)


@pytest.mark.parametrize("command", ["save", "calibrate"])
def test_a_file_of_another_network_or_bench_is_not_replaced(command):
    path = Path("kept.json")
    with open_at([64, 64], DIVIDER) as session:
        getattr(session, command)(path)
        getattr(session, command)(path)
        kept = path.read_text(encoding="utf-8")
        result = twinrig(command, path)
        assert result.exit_code == 2
        assert path.read_text(encoding="utf-8") == kept
        assert "another network" in result.stderr
        path.write_text(kept.replace('"simulated": true', '"simulated": false'), encoding="utf-8")
        with pytest.raises(InputError, match="a real bench"):
            getattr(session, command)(path)
