from tests.plants import run_of
from twin.runtime.journal.entries import decode
from twin.runtime.journal.file import reading
from twin.runtime.shadow.replay import replay
from twin.runtime.simulation.incidents import Incident
from twin.runtime.soak import key_changes
from twin.runtime.soak.virtual import soak_virtually


def test_a_soak_drains_a_cell_changes_its_keys_and_changes_them_back(tmp_path, monkeypatch):
    monkeypatch.setattr(key_changes, "_DRAIN_SHARE", 1.0)
    run, path = run_of("sorter", seconds=1800, endless=True), tmp_path / "journal"
    outcome = soak_virtually(run, [Incident(200.0, "key-change", "", 10.0)], path)
    assert (outcome.violation, outcome.faults, outcome.drained) == (None, {"key-change": 1}, True)
    with reading(path) as journal:
        changes = [decode(entry, None) for entry in journal.entries() if entry.name == "changed"]
        assert journal.meta["plant"] == run.plant.document()
    there, back = ({each.key.rpartition(".")[2]: each.new for each in change.keys} for change in changes)
    assert (there["lanes"], back["lanes"], back["policy"]) == (11, 12, "incidental")
    assert there["policy"] != "incidental"
    assert replay(path)["differences"] == []
