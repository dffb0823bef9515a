"""A Dask scheduler and workers on this machine, which die, are replaced, or have another jgt."""

import contextlib
import itertools
import json
import os
import subprocess
import sys
import time
import types
from pathlib import Path

import pytest

from jgt.errors import InputError
from jgt.simulation import cluster
from jgt.simulation.store import RunFolder
from tests.simulation.test_store import RUN, assert_unbroken, chunk_files, no_figures, wait_for

distributed = pytest.importorskip("distributed")
__all__ = ["no_figures"]

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# What a worker finds in place of jgt's `simulation/cluster.py`.
OTHERS = {
    "cannot import jgt": "import a_package_that_is_not_installed",
    "has an older jgt": "",
    "has jgt 9.0": "VERSIONS = 'jgt 9.0', '1.0'",
}


class Dask:
    """The scheduler has no jgt that works, since it needs none."""

    def __init__(self, folder):
        self.folder, self.children = folder, []
        found = folder / "scheduler.json"
        self._start(["scheduler", "--port", "0", "--scheduler-file", found], "raise ImportError")
        wait_for(lambda: found.exists() and found.read_text().endswith("}"))
        self.address = json.loads(found.read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)

    def _start(self, arguments, other_jgt):
        place, env = self.folder / str(len(self.children)), dict(os.environ)
        place.mkdir()
        if other_jgt is not None:
            (place / "jgt/simulation").mkdir(parents=True)
            (place / "jgt/__init__.py").touch()
            (place / "jgt/simulation/cluster.py").write_text(other_jgt)
            env["PYTHONPATH"] = str(place)
        command = [sys.executable, "-m", "dask", *arguments, *LOCAL]
        self.children.append(
            subprocess.Popen(command, cwd=place, env=env, stderr=subprocess.DEVNULL)
        )
        return self.children[-1]

    def add_worker(self, other_jgt=None):
        return self._start(["worker", self.address, "--nthreads", "1", "--no-nanny"], other_jgt)

    def wait_for_workers(self, count):
        wait_for(lambda: len(self.client.nthreads()) == count)

    def kill(self, children):
        for child in children:
            child.kill()
            child.wait()


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    dask = Dask(tmp_path_factory.mktemp("dask"))
    yield dask
    dask.client.close()
    dask.kill(dask.children)


@pytest.fixture
def dask(scheduler):
    yield scheduler
    scheduler.kill(scheduler.children[1:])
    scheduler.wait_for_workers(0)


def after_chunks(monkeypatch, actions):
    """Does each action once that many chunks have been stored."""
    write = RunFolder.write_chunk

    def write_and_act(*args):
        write(*args)
        actions.pop(len(chunk_files("run")), lambda: None)()

    monkeypatch.setattr(RunFolder, "write_chunk", write_and_act)


def test_a_run_outlives_its_workers_and_gives_the_same_rows(cli, dask, monkeypatch):
    first, second = dask.add_worker(), dask.add_worker()
    dask.wait_for_workers(2)

    def kill_the_last():
        dask.kill([second])
        dask.wait_for_workers(0)

    def say_and_send_workers(message, say=cluster.say):
        say(message)
        if message.startswith("Waiting for a worker to join"):
            dask.add_worker(OTHERS["has jgt 9.0"])
            dask.add_worker()

    monkeypatch.setattr(cluster, "say", say_and_send_workers)
    after_chunks(monkeypatch, {4: lambda: dask.kill([first]), 12: kill_the_last})
    remote = f"--scheduler={dask.address}", "--max_wait_minutes=4"
    err = cli(*RUN, "--config.num_trials=120", "--out=run", *remote).err
    assert f"Waiting for a worker to join {dask.address}; giving up in " in err
    assert "Leaving out each Dask worker that has jgt 9.0" in err
    assert "Dask, 2 x" in Path("run/config.json").read_text()
    assert_unbroken("run", 120)


def test_a_run_gives_up_on_dead_workers_and_keeps_its_chunks(cli, dask, monkeypatch, capsys):
    class Unreadable:
        def __reduce__(self):
            return __import__, ("a_package_that_is_not_installed",)

    worker = dask.add_worker()
    with contextlib.closing(cluster.Cluster(dask.address)) as workers:
        assert list(workers.as_completed(lambda _, task: 2 * task, [21])) == [(21, 42)]
        with pytest.raises(InputError, match=r"cannot unpickle a task .*not_installed"):
            list(workers.as_completed(print, [Unreadable()]))

    def kill_and_let_time_fly():
        dask.kill([worker])
        dask.wait_for_workers(0)
        clock = itertools.count(time.monotonic(), 10)
        monkeypatch.setattr(cluster, "time", types.SimpleNamespace(monotonic=clock.__next__))

    after_chunks(monkeypatch, {5: kill_and_let_time_fly})
    monkeypatch.setattr(cluster, "_NOTICE_SECONDS", 600)
    capsys.readouterr()
    arguments = [*RUN, "--config.num_trials=120", "--out=run"]
    remote = f"--scheduler={dask.address}", "--max_wait_minutes=2"
    cli(*arguments, *remote, fails_with="gave up after 2 minutes of waiting for a worker to join")
    kept = {path: path.stat().st_mtime_ns for path in chunk_files("run")}
    assert len(kept) >= 5
    cli(*arguments)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert_unbroken("run", 120)


@pytest.mark.parametrize("objection", OTHERS)
def test_workers_with_another_jgt_are_refused_before_anything_is_written(cli, dask, objection):
    dask.add_worker(OTHERS[objection])
    dask.wait_for_workers(1)
    cli(*RUN, "--out=run", f"--scheduler={dask.address}", fails_with=objection)
    assert not Path("run").exists()
