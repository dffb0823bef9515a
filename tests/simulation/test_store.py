"""Runs that are broken off, extended, damaged, or pointed at the wrong folder."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import jgt
from jgt import files
from jgt.report import page
from jgt.studies import catalog, stored_trials
from tests.helpers import FIXTURES, snapshot

FIELDS = {
    "n": 20_000,
    "priors": 0.02,
    "specificity": 0.95,
    "sensitivity": 0.95,
    "schemes": ("dorfman2", "dd"),
}
RUN = [
    "run",
    "--config=high_noise",
    *(f"--config.{name}={value!r}" for name, value in FIELDS.items()),
]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    plain = stored_trials.SweepStudy("Plain", lambda *_: [page.Section("none", "None", "")])
    monkeypatch.setitem(catalog.STUDIES, "comparison", plain)


def assert_unbroken(folder, num_trials):
    expected = jgt.simulate({**FIELDS, "num_trials": num_trials})
    assert Path(folder, "trials.csv").read_text() == expected.trials.to_csv(index=False)
    assert Path(folder, "summary.csv").read_text() == expected.summary.to_csv(index=False)


def chunk_files(folder):
    return sorted(Path(folder).glob("chunks/*/*.chunk"))


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("kill", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_continues(cli, kill):
    arguments = [*RUN, "--config.num_trials=400", "--out=run"]
    # A shell's background jobs ignore Ctrl-C, and their children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    child = subprocess.Popen(
        [sys.executable, "-m", "jgt", *arguments],
        stderr=subprocess.PIPE,
        text=True,
    )
    wait_for(lambda: len(chunk_files("run")) >= 6)
    child.send_signal(signal.SIGSTOP)
    cli(*arguments, fails_with="another jgt is writing")
    child.send_signal(kill)
    child.send_signal(signal.SIGCONT)
    assert "Traceback" not in child.communicate()[1]
    assert child.returncode != 0
    kept = {path: path.stat().st_mtime_ns for path in chunk_files("run")}
    assert "Only" in cli("report", "run").err
    cli(*arguments)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert_unbroken("run", 400)


def test_a_full_disk_loses_nothing(cli, monkeypatch):
    real, room = os.fsync, iter(range(4))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(files.os, "fsync", fsync)
        cli(*RUN, "--config.num_trials=30", "--out=run", fails_with="No space left")
    assert len(chunk_files("run")) == 3
    cli(*RUN, "--config.num_trials=30", "--out=run")
    assert_unbroken("run", 30)


def test_the_default_folder_is_extended_and_damage_is_recomputed(cli):
    cli(*RUN, "--config.num_trials=20")
    cli(*RUN, "--config.num_trials=33")
    (folder,) = Path("runs").iterdir()
    assert_unbroken(folder, 33)
    first, second, third, *_, last = chunk_files(folder)
    first.write_bytes(first.read_bytes()[:-40])
    second.write_bytes(second.read_bytes().replace(b"\x01\x00\x00\x00", b"\x02\x00\x00\x00"))
    shutil.copy(third, last.with_name(third.name))
    cli("report", folder, fails_with="damaged chunks")
    cli(*RUN, "--config.num_trials=33")
    (folder / "summary.csv").unlink()
    cli("report", folder)
    assert_unbroken(folder, 33)


def test_another_runs_folder_is_left_alone(cli):
    arguments = [*RUN, "--config.num_trials=12", "--out=run"]
    cli(*arguments)
    before = snapshot("run")
    cli(*arguments, "--config.seed=1", fails_with="another config (seed differs)")
    cli(*arguments, "--config.num_trials=5", fails_with="run of 12 trials")
    assert snapshot("run") == before
    manifest = json.loads(before["config.json"])
    assert {"jax", "jgt", "device"} <= set(manifest["environments"][0])
    Path("run/config.json").write_text(json.dumps(manifest | {"results_version": 0}))
    cli(*arguments, fails_with="other results for a seed")
    Path("run/config.json").write_text(json.dumps(manifest | {"version": 99}))
    cli("report", "run", fails_with="upgrade jgt")
    Path("mine").mkdir()
    Path("mine/summary.csv").write_text("precious")
    cli(*arguments, "--out=mine", fails_with="holds other files")
    assert [path.name for path in Path("mine").iterdir()] == ["summary.csv"]


@pytest.mark.parametrize("fixture", ["run_v1", "run_v2"])
def test_a_stored_run_opens_whole(cli, fixture):
    shutil.copytree(FIXTURES / fixture, "run")
    expected = pd.read_csv("run/summary.csv")
    Path("run/summary.csv").unlink()
    cli("report", "run")
    pd.testing.assert_frame_equal(pd.read_csv("run/summary.csv")[expected.columns], expected)


def test_stored_jobs_give_the_stored_rows_until_the_results_version_is_raised(cli):
    shutil.copytree(FIXTURES / "run_v1", "run")
    manifest = json.loads(Path("run/config.json").read_text())
    if manifest["results_version"] != jgt.simulation.chunks.RESULTS_VERSION:
        pytest.skip("the fixture is of earlier results")
    cli("report", "run")
    stored = Path("run/trials.csv").read_text()
    shutil.rmtree("run/chunks")
    assert jgt.simulate(manifest["config"], out="run").trials.to_csv(index=False) == stored
