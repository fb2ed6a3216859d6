"""Where a campaign runs changes nothing."""

from pathlib import Path

import psutil
import pytest

from twin.runtime.plant import Run, load_plant
from twin.runtime.plant.loading import examples
from twin.runtime.simulation import jobs
from twin.runtime.soak.campaign import Campaign, soak_in_virtual_time


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_what_the_local_cores_give(twin, missing, monkeypatch):
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        missing("distributed is not installed")
    monkeypatch.setattr(jobs, "_cores", lambda: 2)
    options = {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        # The workers were started before this policy existed, so it has to be sent to them.
        Path("site").mkdir()
        Path("site/rule_beside.py").write_bytes(
            (Path(__file__).parents[3] / "examples/last_lane.py").read_bytes()
        )
        Path("site/plant.toml").write_bytes(examples()["sorter"].read_bytes())
        plant = load_plant(
            "site/plant.toml", ["cells.sorter.policy=rule_beside:KeepTheLastLane", "soak.mix=5"]
        )
        campaign = Campaign(Run(plant, duration_seconds=600, endless=True), range(5), "site/plant.toml")
        workers, killed = {each.worker_address: each.pid for each in cluster.workers.values()}, []

        def kill_a_busy_worker(done, total):
            busy = [address for address, keys in client.processing().items() if keys]
            if done > 0 and busy and not killed:
                killed.append(workers[busy[0]])
                psutil.Process(killed[0]).kill()

        remote = soak_in_virtual_time(campaign, cluster.scheduler_address, kill_a_busy_worker)
    local = soak_in_virtual_time(campaign)
    for result in (*remote["results"], *local["results"]):
        del result["wall_seconds"]
    assert killed
    assert remote == local
    assert local["runs"] == 5 < local["faults_injected"]


@pytest.mark.parametrize(
    ("address", "code"), [("tcp://127.0.0.1:{port}", 3), ("nonsense://127.0.0.1:{port}", 2)]
)
def test_a_scheduler_that_is_not_there_is_said_in_one_line(twin, monkeypatch, address, code):
    pytest.importorskip("distributed")
    from tests.proxy import free_port

    monkeypatch.setattr(jobs, "_CONNECT_SECONDS", 0.2)
    exit_code, _, err = twin("twin soak sorter --scheduler", address.format(port=free_port()))
    assert (exit_code, err.count("\n")) == (code, 1)
