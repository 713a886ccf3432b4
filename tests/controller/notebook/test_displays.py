import json
import sys
from html.parser import HTMLParser
from pathlib import Path

import nbclient
import nbformat
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Diagnosis, Finding, Session, Skipped, load_task
from controller.notebook import markup
from drivers import InputError
from tests.support import ROOT, sim_rig

NOTEBOOK = ROOT / "docs/examples/from_dataframe.ipynb"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@given(st.text("<>&\"'$b/=;", max_size=30))
def test_any_text_stays_text(text):
    page = Page(markup.card(text, markup.table([[text, text]], [text, text]), markup.lines([text])))
    assert page.text == text * 6
    assert page.tags <= {"div", "p", "b", "table", "thead", "tbody", "tr", "th", "td", "span"}


@pytest.mark.slow
def test_a_runs_tables_are_those_of_its_files():
    with Session.open("sim16") as session:
        run = session.train("iris", steps=31, measure_every=31, eval_every=0)
    for name in ("steps", "responses", "resistances"):
        pd.testing.assert_frame_equal(run.to_pandas(name), pd.read_csv(run.path / f"{name}.csv"), check_dtype=False)
    assert run.to_pandas("events")["kind"].iloc[-1] == "stop"
    with pytest.raises(InputError, match="did you mean 'events'"):
        run.to_pandas("event")


@pytest.mark.slow
def test_a_run_shows_its_figures_with_or_without_a_record():
    name = "a&lt;$x$.toml"
    load_task("divider").save(name)
    with Session.open("sim-divider") as session:
        recorded, bare = (session.train(name, steps=12, record=record) for record in (True, False))
    page = Page(recorded._repr_html_())
    assert f"{name}: completed (SIMULATED)" in page.text and "img" in page.tags
    assert f"final error{bare.summary.final:.3g} V²" in Page(bare._repr_html_()).text


@pytest.mark.slow
def test_a_measurement_shows_each_edge_and_which_are_cut():
    with Session.open(sim_rig(ideal=True, faults=[{"kind": "cut", "where": "B-F"}])) as session:
        measurement = session.measure()
    text, table = Page(measurement._repr_html_()).text, measurement.to_pandas().set_index("edge")
    assert "B-Fcutcut" in text and "RELATIVE" in text
    assert table.loc["A-B", "free_ohms"] == pytest.approx(50e3, rel=0.01)
    assert table.loc["B-F", "clamped_ohms"] == float("inf")


def test_a_diagnosis_shows_its_faults_and_what_was_skipped():
    diagnosis = Diagnosis([Finding("cut", "A-B", "<script>look</script>")], [Skipped("steps", "no clock")])
    text = Page(diagnosis._repr_html_()).text
    assert "found 1 fault" in text and "cutA-B<script>look</script>" in text and "Skipped steps: no clock" in text
    assert "found no fault" in Page(Diagnosis()._repr_html_()).text


@pytest.mark.slow
def test_the_example_notebook_runs_and_long_work_shows_one_bar(monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(Path(name).absolute()))
    monkeypatch.delenv("TWINRIG_PROGRESS", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    long_work = """
import controller.notebook.progress
controller.notebook.progress._REDRAW_S = 0
with Session.open("sim-divider") as session:
    session.train("divider", steps=2, record=False)
    session.measure()
"""
    notebook.cells.append(nbformat.v4.new_code_cell(long_work))
    client = nbclient.NotebookClient(notebook, timeout=120)
    client.km = client.create_kernel_manager()
    client.km.kernel_spec.argv[0] = sys.executable
    client.execute(cleanup_kc=True)

    *outputs, [bar] = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    assert '<progress value="1.000"' in bar.data["text/html"]
    shown = json.dumps(outputs)
    assert all(words in shown for words in ("completed (SIMULATED)", "Resistances of 16 edges", "found no fault"))
    assert '"stderr"' not in shown
