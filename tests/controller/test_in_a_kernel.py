"""Sessions in a real Jupyter kernel, which puts Python's own SIGINT handler back before every cell."""

import ast
import os
import sys
import tempfile

import pytest

from controller import load_run
from tests.support import manual_tables, sim_tables, write_toml

jupyter_client = pytest.importorskip("jupyter_client")
pytest.importorskip("ipykernel")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs Unix sockets")]

# The third trigger write reaches the board, and then asks the notebook to interrupt it.
INTERRUPTIBLE = """
import time
bench = s.rig._links["sim"].device
write, guard = bench.write_lines, s.rig.guard
def slow(lines, levels):
    write(lines, levels)
    if s.rig.ticks == 2:
        del bench.write_lines
        print("interrupt me", flush=True)
        while guard._pending is None:
            time.sleep(0.01)
bench.write_lines = slow
"""


class Notebook:
    def __init__(self, manager, client):
        self._manager, self._client = manager, client
        self.shown = self.asked = ""

    def run(self, code, *, attended=True):
        """The error that the cell ended with, as text; empty if there was none."""
        self.shown = self.asked = ""
        hooks = {"output_hook": self._show, "stdin_hook": self._answer}
        reply = self._client.execute_interactive(code, allow_stdin=attended, stop_on_error=False, timeout=60, **hooks)
        content = reply["content"]
        return f"{content['ename']}: {content['evalue']}" if content["status"] == "error" else ""

    def value(self, expression):
        assert not self.run(f"print(repr(({expression})))")
        return ast.literal_eval(self.shown)

    def _show(self, message):
        text = message["content"].get("text", "")
        self.shown += text
        if "interrupt me" in text:
            self._manager.interrupt_kernel()

    def _answer(self, message):
        self.asked += message["content"]["prompt"]
        self._client.input("")


@pytest.fixture(scope="module")
def kernel():
    with tempfile.TemporaryDirectory() as folder:
        files = {"ip": f"{folder}/kernel", "connection_file": f"{folder}/kernel.json"}
        manager = jupyter_client.KernelManager(transport="ipc", **files)
        manager.kernel_spec.argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        manager.start_kernel(
            env=os.environ | {"TWINRIG_LOCK_DIR": folder, "IPYTHONDIR": folder, "TWINRIG_PROGRESS": "0"}, cwd=folder
        )
        client = manager.client()
        try:
            client.start_channels(hb=False)
            client.wait_for_ready(timeout=60)
            yield Notebook(manager, client)
        finally:
            client.stop_channels()
            manager.shutdown_kernel(now=True)


@pytest.fixture
def notebook(kernel, tmp_path):
    write_toml("rig.toml", sim_tables(["A-B", "B-C"], state_file="board.json"))
    assert not kernel.run(f"import os; os.chdir({str(tmp_path)!r}); from twinrig import Session")
    yield kernel
    assert not kernel.run("Session.close_all()")


def test_an_interrupt_in_a_trigger_write_waits_for_the_step_in_a_session_from_an_earlier_cell(notebook):
    assert not notebook.run("s = Session.open('rig.toml')")
    assert not notebook.run(INTERRUPTIBLE)
    assert notebook.run("s.train('divider', out='first')").startswith("KeyboardInterrupt")
    assert not notebook.run("s.train('divider', steps=4, out='second')")
    first, second = load_run("first"), load_run("second")
    assert first.summary.status == "interrupted"
    assert first["step"][-1] == 3
    assert second["step"][-1] == 4
    assert first["input_A"][-1] > 0  # The step was finished, and not merely counted.
    assert notebook.value("bench.board.steps, s.rig.energised") == (7, False)


def test_interrupting_a_cell_that_steps_by_hand_pauses_the_run_at_0_volts(notebook):
    assert not notebook.run("s = Session.open('rig.toml'); training = s.start('divider'); training.step()")
    assert notebook.run("1 / 0")
    assert notebook.value("s.rig.energised")
    assert notebook.run("import time; print('interrupt me', flush=True); time.sleep(60)")
    assert "put at 0 V" in notebook.shown
    assert notebook.value("s.rig.energised, training.step().step") == (False, 2)


def test_a_cell_that_opens_a_session_can_be_run_twice(notebook):
    assert not notebook.run("s = Session.open('rig.toml')")
    assert "this same Python process" in notebook.run("s = Session.open('rig.toml')")
    assert not notebook.run("s = Session.open('rig.toml', take_over=True); s.train('divider', steps=1)")


def test_a_manual_patch_is_asked_for_in_the_notebook(notebook):
    write_toml("manual.toml", sim_tables(["A-B", "B-C"], tables=manual_tables(nodes="ABC")))
    assert not notebook.run("s = Session.open('manual.toml')")
    assert "patched=True" in notebook.run("s.train('divider', steps=1)", attended=False)
    assert not notebook.run("s.train('divider', steps=1)")
    assert "Plug in these cables" in notebook.shown
    assert "Press Enter" in notebook.asked
