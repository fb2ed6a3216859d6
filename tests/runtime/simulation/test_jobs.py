import os
from functools import partial

import pytest

from twin.core.errors import InputError, TwinError
from twin.runtime.simulation import jobs
from twin.runtime.simulation.jobs import job_progress, run_jobs


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(jobs, "_cores", lambda: 2)


def square_but_die_once(marker, number):
    if number == 3 and not marker.exists():
        marker.touch()
        os._exit(9)
    return number * number, os.getpid()


def refuse(number):
    raise InputError(f"no {number}", "file.csv", "line 2")


def test_results_keep_their_order_though_a_worker_dies(tmp_path):
    told = []
    work = partial(square_but_die_once, tmp_path / "died")
    results = run_jobs(work, range(6), progress=lambda *progress: told.append(progress))
    assert (tmp_path / "died").exists()
    assert [square for square, _ in results] == [0, 1, 4, 9, 16, 25]
    assert os.getpid() not in {pid for _, pid in results}
    assert told[-1] == (6, 6)


def test_a_job_that_always_kills_its_worker_ends_the_run(monkeypatch):
    monkeypatch.setattr(jobs, "_LOSSES", 1)
    with pytest.raises(TwinError, match="a worker died"):
        run_jobs(os._exit, [9, 9])


def test_a_workers_error_arrives_whole():
    with pytest.raises(InputError, match=r"file\.csv: line 2: no \d"):
        run_jobs(refuse, [1, 2])


def test_a_single_job_runs_here_and_tells_its_progress():
    told = []
    results = run_jobs(
        lambda _: job_progress(0.5) or os.getpid(), [0], progress=lambda done, _: told.append(done)
    )
    assert (results, told) == ([os.getpid()], [0.5, 1.0])
