"""Against a Dask scheduler and worker of our own, on loopback and with no dashboard."""

import shutil
import socket
from pathlib import Path

import pytest

from controller import load_task
from controller.planning.planner import plan
from controller.sweeps.running import sweep
from controller.tasks.task import TASKS_FOLDER
from controller.trials import executor
from drivers import InputError, load_rig
from tests.support import SIM16_EDGES, write_toml

pytestmark = pytest.mark.slow


distributed = pytest.importorskip("distributed")


def local_cluster(folder, workers):
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=2,
        processes=True,
        scheduler_kwargs={"dashboard": False},
        local_directory=str(folder),
        **loopback,
    )


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with local_cluster(tmp_path_factory.mktemp("dask"), workers=1) as cluster:
        yield cluster.scheduler_address


def test_a_cluster_that_cannot_see_our_files_gives_the_same_table(scheduler):
    Path("own").mkdir()
    for name in ("iris.toml", "iris.csv"):
        shutil.copy(TASKS_FOLDER / name, "own")
    Path("own/edges.txt").write_text("\n".join(SIM16_EDGES), encoding="utf-8")
    task, rig = load_task("own/iris.toml"), load_rig(write_toml("own/rig.toml", {"network": {"file": "edges.txt"}}))
    shutil.rmtree("own")
    same = {"rig": rig, "seeds": 2, "steps": 20, "settings": {"sampling": ["shuffled", "hard"]}}
    assert sweep(task, out="cluster", scheduler=scheduler, **same).failed == 0
    sweep(task, out="local", workers=1, **same)
    assert Path("cluster/results.csv").read_bytes() == Path("local/results.csv").read_bytes()


def test_a_cluster_makes_the_same_plan(scheduler):
    task = load_task("allostery").replace(steps=10)
    assert plan(task, placements=6, scheduler=scheduler) == plan(task, placements=6, workers=1)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(executor, "_CLUSTER_TIMEOUT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"cannot reach tcp://127\.0\.0\.1"):
            sweep("allostery", out="s", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert not Path("s").exists()
