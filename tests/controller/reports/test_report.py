"""`twinrig report`: the page and the picture, of runs in every state."""

import base64
import json
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib as mpl
import pytest
from matplotlib.image import imread

from controller import Session, write_report
from controller.reports.facts import cautions
from tests.support import SAMPLES, twinrig

pytestmark = pytest.mark.slow


SAMPLE = SAMPLES / "run-1"
HOSTILE = "</td><script>$\\frac{$&amp;"


class Page(HTMLParser):
    """What a reader sees: the page's own text, and that of its figures."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        pictures = [ElementTree.fromstring(base64.b64decode(link.split(",")[1])) for link in self.links]
        self.drawn = [node.text for picture in pictures for node in picture.iterfind(".//{*}text")]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += [data.strip()] if data.strip() else []

    def after(self, name):
        return self.text[self.text.index(name) + 1]


def train(task, rig="sim16", **options):
    with Session.open(rig) as session:
        return session.train(task, out="run", **options)


def test_the_sample_run_is_reported_with_its_figures_settings_and_events():
    shutil.copytree(SAMPLE, "run")
    result = twinrig("report", "run", "--json")
    assert result.exit_code == 0
    assert json.loads(result.stdout)["report"] == str(Path("run/report.html").absolute())

    page = Page("run/report.html")
    # By hand from the sample's files: 10 and 8 of 120 flowers.
    assert page.after("untrained") == "8.3% wrong"
    assert page.after("final") == "6.7% wrong"
    assert page.after("steps") == "35 of 900"
    assert page.after("eta") == "0.1"
    assert page.after("note") == "A sample of format 1."
    assert {"interrupted", "SIMULATED"} <= set(page.text)
    assert {"sepal_length", "0 V", "Output G", "free", "clamped", "desired", "virginica"} <= set(page.drawn)
    assert page.drawn.count("36") == 2
    assert "Measured resistances" not in page.drawn
    assert all(link.startswith("data:image/svg+xml;base64,") for link in page.links)
    assert page.tags.isdisjoint({"script", "link", "iframe"})


def test_a_png_is_chosen_by_its_extension():
    train("divider", "sim-divider", steps=6)
    assert twinrig("report", "run", "--out", "new/run.PNG").stdout == f"{Path('new/run.PNG')}\n"
    pixels = imread("new/run.PNG", format="png")
    assert all(half.std() > 0.02 for half in (pixels[100:400], pixels[-400:]))


def test_a_run_of_no_steps_shows_its_untrained_error_and_resistances():
    run = train("divider", "sim-divider", steps=0, measure_every=1)
    page = Page(write_report(run))
    assert page.after("untrained") == page.after("final") == f"{run['error'][0]:.3g} V²"
    assert {"no step was made", "edge A-B", "edge B-C"} <= set(page.drawn)


@pytest.mark.parametrize(("rows", "steps", "final"), [(4, "3 of 9", "V²"), (0, "0 of 9", "not measured")])
def test_a_killed_run_is_reported_up_to_its_last_whole_row(rows, steps, final):
    run = train("divider", "sim-divider", steps=9).path
    head = json.loads((run / "run.json").read_text(encoding="utf-8"))
    (run / "run.json").write_text(json.dumps(head | {"status": "running", "summary": None}), encoding="utf-8")
    lines = (run / "steps.csv").read_text(encoding="utf-8").splitlines(keepends=True)
    (run / "steps.csv").write_text("".join(lines[: 1 + rows]) + lines[1 + rows][:9], encoding="utf-8")
    (run / "events.jsonl").write_text('{"kind": "no', encoding="utf-8")
    (run / "checkpoint.json").unlink()

    page = Page(write_report(run))
    assert page.after("steps") == steps
    assert page.after("final").endswith(final)
    assert any("was killed" in line for line in page.text)


def test_users_text_stays_text_whatever_their_matplotlibrc_says():
    rows = [f'{number},"{label}"' for number, label in enumerate(["$x^$", "$x^$", "<b>花&", "<b>花&"] * 2)]
    Path("d.csv").write_text("\n".join(["$_{$,kind", *rows]), encoding="utf-8")
    task = {"kind": "classification", "data": "d.csv", "label": "kind", "train_per_class": 2}
    with Session.open("sim-divider") as session:
        training = session.start(task | {"inputs": {"A": "$_{$", "C": 0}, "outputs": ["B"]}, out="run", steps=2)
        training.note(HOSTILE + "\x1b\udc80")
        run = training.run()
    head = json.loads(Path("run/run.json").read_text(encoding="utf-8"))
    Path("run/run.json").write_text(json.dumps(head | {"task_name": HOSTILE}), encoding="utf-8")

    with mpl.rc_context({"text.usetex": True}):
        page = Page(write_report(run))
        write_report(run, "run.png")
        assert mpl.rcParams["text.usetex"]
    assert {HOSTILE, HOSTILE + r"\x1b\udc80"} <= set(page.text)
    assert page.tags.isdisjoint({"script", "b"})
    assert {"$x^$", "<b>花&", "$_{$"} <= set(page.drawn)


def test_a_long_log_shows_its_two_ends_and_counts_the_rest():
    with Session.open("sim-divider") as session:
        training = session.start("divider", out="run", steps=0)
        for number in range(999):
            training.note(f"note {number}")
        page = Page(write_report(training.finish()))
    assert {"note 0", "note 998", "… and 800 more in events.jsonl …"} <= set(page.text)
    assert "note 500" not in page.text


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        (["nowhere"], "holds no run.json"),
        (["run", "--out", "run/steps.csv"], "ends with .html or .png"),
        (["run", "--out", "run/steps.csv/report.html"], "choose another place"),
    ],
)
def test_bad_input_is_named_and_the_run_is_untouched(words, cure):
    shutil.copytree(SAMPLE, "run")
    result = twinrig("report", *words)
    assert result.exit_code == 2
    assert cure in result.stderr
    assert {p.name: p.read_bytes() for p in Path("run").iterdir()} == {p.name: p.read_bytes() for p in SAMPLE.iterdir()}


def test_a_chart_needs_neither_pyplot_nor_the_simulator():
    code = (
        "import sys; from controller import Chart, load_run; chart = Chart(); chart.error(load_run(sys.argv[1]));"
        "print({'matplotlib.pyplot', 'sim_backend'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code, SAMPLE], encoding="utf-8").strip() == "set()"


def test_a_count_of_one_reads_well():
    summary = SimpleNamespace(counts={"railed": 1}, inferred=False)
    run = SimpleNamespace(summary=summary, info={"task": {}}, events=[])
    assert cautions(run) == ["Clamps held at a voltage limit: 1."]
