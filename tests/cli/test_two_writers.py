"""Only one run may write in a folder at a time. The first run is a real process."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from result_cases import GEOMETRY, SAMPLE, measured

import savart

fcntl = pytest.importorskip("fcntl", reason="These tests fork, and send POSIX signals.")

FRAMES = [measured(seed) for seed in range(3)]
FLAGS = "--pixel 1um,1.5um --height 2um --mask mask.npy --out out --no-check"
# Each script prints a line once it has written some of its files, and waits for a line to go on.
SERIES = """
import multiprocessing, os, time, numpy, savart
def work():
    # A fork shares the lock until it first gets to run, so the line must come from the worker.
    print(os.getpid(), flush=True)
    time.sleep(300)
def pause(done, total):
    if done == 1:
        worker = multiprocessing.get_context("fork").Process(target=work)
        worker.start()
        input()
        worker.kill()
savart.reconstruct_series("stack.npy", out="out", pixel=(1e-6, 1.5e-6), height=2e-6,
                          sample=numpy.load("mask.npy"), overwrite=True, progress=pause)
"""
COMMAND = """
from savart.cli import _invert, main
def pause(figure, path):
    print("about to draw", flush=True)
    input()
_invert.save_picture = pause
main()
"""


@pytest.fixture
def paused(savart_command):
    """Start a script in the test's folder. Return its process and its line, once it has paused."""
    np.save("stack.npy", FRAMES)
    started = []

    def start(script, arguments=""):
        command = [sys.executable, "-c", script, *arguments.split()]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        started.append(subprocess.Popen(command, text=True, start_new_session=True, **pipes))
        line = started[-1].stdout.readline()
        assert line
        return started[-1], line

    yield start
    for process in started:
        with process:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def second_series(out="out", **options):
    return savart.reconstruct_series(FRAMES, out=out, sample=SAMPLE, **GEOMETRY, **options)


def contents():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


@pytest.mark.parametrize(
    "first_run",
    [[SERIES], [COMMAND, f"invert stack.npy {FLAGS}"], [COMMAND, f"invert map.npy {FLAGS}"]],
    ids=["series in Python", "series command", "one map"],
)
def test_a_second_run_is_refused_until_the_first_ends(paused, savart_command, first_run):
    first, _ = paused(*first_run)
    before = contents()
    Path("link").symlink_to("out")
    for out, overwrite in (("out", False), ("out", True), ("link", True)):
        with pytest.raises(savart.InputError, match="Another run is writing"):
            second_series(out, overwrite=overwrite, thickness=1e-7)
    for line in ("map.npy", "map.npy --overwrite", "stack.npy", "stack.npy --overwrite"):
        assert "Another run is writing" in savart_command(f"invert {line} {FLAGS}", 1).stderr
    assert "Another run is writing" in savart_command("demo --out out", 1).stderr
    assert contents() == before
    first.communicate("\n")
    assert first.returncode == 0
    assert not list(Path("out").glob(".*"))
    assert not second_series(overwrite=True, thickness=1e-7).failures


def test_a_killed_run_does_not_block_its_folder_though_its_forked_worker_lives(paused):
    first, worker = paused(SERIES)
    try:
        first.kill()
        first.wait()
        os.kill(int(worker), 0)  # This raises if the worker is gone.
        saved = contents()["frame_00000.npz"]
        assert not second_series().failures
        assert contents()["frame_00000.npz"] == saved
        assert not list(Path("out").glob(".*"))
    finally:
        os.kill(int(worker), signal.SIGKILL)


def test_a_second_run_in_the_same_process_is_refused(tmp_path):
    with pytest.raises(savart.InputError, match="Another run is writing"):
        second_series(tmp_path, progress=lambda *_: second_series(tmp_path, overwrite=True))
    assert not second_series(tmp_path).failures


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gives_a_warning(tmp_path, monkeypatch, code):
    def flock(descriptor, operation):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.warns(savart.SavartWarning) as caught:
        assert not second_series(tmp_path).failures
    assert [(w.message.code, w.filename) for w in caught] == [("folder_not_locked", __file__)]
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("error", [FileExistsError, FileNotFoundError])
def test_a_folder_that_an_ending_run_removes_is_made_again(invert, monkeypatch, error):
    # `mkdir` raises these if the folder, or its parent, vanishes between two of its system calls.
    make = Path.mkdir
    failures = [error()]

    def mkdir(path, *arguments, **options):
        if path.name == "out" and failures:
            raise failures.pop()
        make(path, *arguments, **options)

    monkeypatch.setattr(Path, "mkdir", mkdir)
    invert("map.npy --mask mask.npy --no-check")
    assert not failures
    assert Path("out/result.npz").exists()
