"""What the panels draw, read back from their axes."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from controller import Chart, Session, load_run
from controller.figures.node_positions import positions
from controller.figures.thinning import smooth, thin
from drivers import InputError
from drivers.spec.network import Network
from tests.support import SAMPLES, SIM16_EDGES, bench_of

SAMPLE = SAMPLES / "run-1"


def line(axes, label):
    return next(line for line in axes.lines if line.get_label().startswith(label))


def grid_edges(side):
    return [f"n{n}-n{n + 1}" for n in range(side**2) if (n + 1) % side] + [
        f"n{n}-n{n + side}" for n in range(side**2 - side)
    ]


@pytest.mark.slow
@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), max_size=200), st.integers(1, 30))
def test_thinning_keeps_the_extremes_and_fits_the_width(values, points):
    values = np.array(values)
    known, band = values[~np.isnan(values)], thin(np.arange(len(values), dtype=float), values, points)
    assert len(band.step) == min(len(known), points)
    assert band.low.min(initial=0) == known.min(initial=0)
    assert band.high.max(initial=0) == known.max(initial=0)
    assert (np.diff(band.step) > 0).all()


def test_smoothing_keeps_the_untrained_error():
    assert smooth(np.array([9.0, 0, 3, 0, 6]), 3, np.mean).tolist() == [9, 4, 1, 3, 3]


@pytest.mark.slow
def test_a_spike_in_one_row_of_many_is_drawn():
    shutil.copytree(SAMPLE, "run")
    header = Path("run/steps.csv").read_text(encoding="utf-8").splitlines()[0]
    rows = (f"{step},0,{0.9 if step == 12_345 else 0.1}" + "," * 16 for step in range(20_000))
    Path("run/steps.csv").write_text("\n".join([header, *rows, ""]), encoding="utf-8")
    axes = Chart().error(load_run("run"))
    corners = axes.collections[0].get_paths()[0].vertices
    assert len(corners) < 2100
    assert corners[corners[:, 1].argmax()] == pytest.approx([12_345, 90], abs=10)


@pytest.mark.slow
def test_the_voltages_show_the_clamp_halfway_from_free_to_desired():
    with Session.open("sim-divider") as session:
        axes = Chart().voltages(session.train("divider", steps=20), "B")
    free, clamped, desired = (line(axes, name).get_ydata() for name in ("free", "clamped", "desired"))
    assert set(desired) == {3.75}
    assert free[0] == pytest.approx(2.5, abs=0.2)
    assert clamped == pytest.approx((free + 3.75) / 2)


@pytest.mark.slow
def test_runs_are_laid_end_to_end_with_resistances_that_match_the_board():
    with Session.open() as session:
        runs = [session.train("allostery", steps=steps, measure_every=100) for steps in (80, 20)]
        board = bench_of(session.rig).board
        true_kilohms = board.ohms()[0][SIM16_EDGES.index("F-G")] / 1e3
    chart = Chart(layout="AB")
    errors = chart.error(*runs, names=["one", "two"])
    assert [(text.get_text(), text.xy[0]) for text in errors.texts] == [("one", 0), ("two", 80)]
    drawn = line(chart.resistances(*runs, edges=["g-f"]), "edge F-G")
    assert drawn.get_xdata()[0] == 0
    assert drawn.get_xdata()[-1] == 100
    # Voltages cannot show the mean tolerance of the chips.
    assert drawn.get_ydata()[-1] == pytest.approx(true_kilohms, rel=0.05)


@pytest.mark.parametrize(
    ("scales", "steps", "values", "unit"),
    [
        (["power-up", "relative", "calibration"], [0, 2], [10, 30], "kΩ"),
        (["power-up", "relative", "relative"], [0, 1, 2], [0.25, 0.5, 0.75], "over the highest"),
    ],
)
def test_true_and_relative_resistances_are_never_joined_by_a_line(scales, steps, values, unit):
    shutil.copytree(SAMPLE, "run")
    rows = [f"{step},{scale},{1e4 * (step + 1)},4e4,1,1\n" for step, scale in enumerate(scales)]
    header = "step,scale,free_A-B,free_B-C,clamped_A-B,clamped_B-C\n"
    Path("run/resistances.csv").write_text("".join([header, *rows]), encoding="utf-8")
    axes = Chart().resistances(load_run("run"))
    assert [list(data) for data in line(axes, "edge A-B").get_data()] == [steps, values]
    assert unit in axes.get_ylabel()


def test_a_cut_edge_is_drawn_between_its_nodes():
    with Session.open() as session:
        run = session.train("allostery", steps=1, callbacks=[lambda step: session.rig.cut("F-B")])
    assert line(Chart().network(run), "cut").get_xydata()[:2].tolist() == [[19, 78], [105, 61]]


@pytest.mark.parametrize("edges", [SIM16_EDGES, ["A-B"], ["A-B", "C-D", "C-E"], [f"hub-n{n}" for n in range(9)]])
def test_nodes_with_no_positions_are_placed_apart(edges):
    assert pdist(positions(Network(edges))).min() > 0.3


def test_a_large_grid_with_no_positions_is_laid_out_as_a_grid():
    network = Network(grid_edges(30))
    true = np.array([divmod(int(node[1:]), 30) for node in network.nodes])
    assert np.corrcoef(pdist(positions(network)), pdist(true))[0, 1] > 0.95


@pytest.mark.slow
def test_a_network_too_large_to_draw_shows_its_size_and_its_roles():
    run = load_run(SAMPLE)
    run.info["rig"]["network"] = {"edges": [*SIM16_EDGES, "A-n0", *grid_edges(101)]}
    axes = Chart().network(run)
    assert len(line(axes, "20,217 edges").get_xdata()) == 5000
    assert [len(line.get_xdata()) for line in axes.lines if line.get_marker() == "o"] == [5, 0, 3, 0]


@pytest.mark.parametrize(
    ("mistake", "cure"),
    [
        (lambda: Chart(layout="AB;C"), "equal rows"),
        (lambda: [chart := Chart(), chart.panel(), chart.panel()], "add a letter"),
        (lambda: Chart().voltages(load_run(SAMPLE), "B"), "choose from G, D, A"),
        (lambda: Chart().save("figure.csv"), ".png, .svg or .pdf"),
    ],
)
def test_a_scripts_mistake_is_named_with_its_cure(mistake, cure):
    with pytest.raises(InputError, match=cure):
        mistake()


def test_a_task_with_data_shows_its_last_examples():
    axes = Chart().voltages(load_run(SAMPLE), "G")
    row = (SAMPLE / "steps.csv").read_text(encoding="utf-8").splitlines()[-1].split(",")
    for name, column in (("free", 8), ("desired", 11), ("clamped", 14)):
        assert line(axes, name).get_xydata()[-1].tolist() == [0, float(row[column])]
