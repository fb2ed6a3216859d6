import math
from collections import Counter
from random import Random

import pytest

from tests.plants import run_of
from twin.core.errors import InputError
from twin.core.signals import Cause, PackML
from twin.runtime.plant import load_plant
from twin.runtime.plant.faults import LINK_FAULTS
from twin.runtime.simulation import Simulation, simulate
from twin.runtime.simulation.faulty_link import FaultyLink
from twin.runtime.simulation.incidents import schedule
from twin.runtime.simulation.virtual_plc import VirtualPlc
from twin.runtime.soak.campaign import spell_faults

DAY = 86_400.0


def incidents(faults="", seed=0, mix=0.0, until=DAY, plant="sorter"):
    return list(schedule(load_plant(plant, [f"faults=[{faults}]"]), seed, until, mix))


def test_a_scripted_fault_strikes_a_simulation_at_its_time():
    simulation = Simulation(run_of("sorter", overrides=["faults=[{kind='jam', at='5m', duration='1m'}]"]))
    states = []
    for now in (299, 301, 359, 361):
        simulation.run_until(now)
        states.append(simulation.world.machines["sorter"].machine_state)
    running, jammed = (PackML.EXECUTE, Cause.NONE), (PackML.HELD, Cause.JAM)
    assert states == [running, jammed, jammed, running]


def test_a_simulation_says_that_it_cannot_have_link_faults(caplog):
    assert simulate(run_of("sorter", seconds=60, overrides=["faults=[{kind='loss', at=5}]"]))["ok"]
    assert "loss needs twin soak" in caplog.text


def test_faults_come_at_their_rate_and_last_about_their_duration():
    jams = incidents("{kind='jam', per_hour=50, duration=100}")
    assert len(jams) == pytest.approx(1200, abs=4 * math.sqrt(1200))
    assert all(50 <= jam.seconds <= 150 for jam in jams if jam.time < DAY - 150)
    assert all(jam.time + jam.seconds <= DAY + 1e-6 for jam in jams)


def test_removing_one_fault_leaves_the_others_in_place():
    everything = incidents(mix=1)
    assert incidents("{kind='no-read', per_hour=0}", mix=1) == [i for i in everything if i.kind != "no-read"]
    assert incidents(mix=1, until=DAY / 2)[:-3] == everything[: len(incidents(mix=1, until=DAY / 2)) - 3]
    assert incidents(mix=1, seed=1) != everything


def test_the_default_mix_reaches_every_cell_and_link_and_the_controller():
    plant = load_plant("plant")
    struck = {(each.kind, each.target) for each in schedule(plant, 0, 10 * DAY, 1)}
    assert {
        (kind, link) for kind in LINK_FAULTS if LINK_FAULTS[kind].per_hour for link in plant.links
    } < struck
    assert {(kind, cell) for cell in plant.cells for kind in plant.kind(cell).faults} < struck
    assert ("controller-restart", "") in struck


def test_a_schedule_written_down_is_the_same_schedule():
    force = """{kind='force', tag='sorter.scanner2.scan.*.barcode', value="it's 1.0", at=0.25}"""
    drawn = incidents(force, mix=1)
    written = list(schedule(load_plant("sorter", [spell_faults(drawn)]), 0, DAY))
    assert [each.scripted() for each in written] == [each.scripted() for each in drawn]


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('kind = "jamm"', "line 7: faults.0.kind: this plant has no fault 'jamm'; did you mean 'jam'?"),
        ('kind = "crane-fault"\ncell = "s"', "faults.0.kind: s has no fault 'crane-fault'"),
        ('kind = "jam"\ncell = "t"', "line 8: faults.0.cell: there is no cell 't'"),
        ('kind = "loss"\ncell = "s"', "loss takes no cell; name its link"),
        ('kind = "jam"\nat = 1\nper_hour = 1', "either a time or a rate"),
        ('kind = "jam"\nat = "soon"', "'soon' is not a duration"),
        ('kind = "jam"\nper_hour = -1', "greater than or equal to 0"),
        ('kind = "jam"\nvalue = 1', "faults.0.value: is only for"),
        ('kind = "force"\nat = 1\nvalue = 1', "faults.0.tag: missing"),
        ('kind = "force"\ntag = "s.plc.late"\nvalue = 1', "a force needs a time"),
        ('kind = "force"\nat = 1\ntag = "s.nothing"\nvalue = 1', "no tag has this name"),
        ('kind = "force"\nat = 1\ntag = "s.plc.late"\nvalue = -1', "faults.0.value: -1 is outside the range"),
    ],
)
def test_a_fault_that_cannot_happen_is_refused_at_its_line(tmp_path, table, complaint):
    path = tmp_path / "plant.toml"
    plant = '[links.p]\nurl = "modbus://127.0.0.1:5020"\n[cells.s]\nkind = "sorter"\nlink = "p"\n'
    path.write_text(f"{plant}[[faults]]\n{table}\n")
    with pytest.raises(InputError) as refusal:
        load_plant(path)
    assert complaint in str(refusal.value)


def test_a_forced_tag_reads_as_its_value_and_then_as_itself():
    force = "faults=[{kind='force', tag='sorter.plc.late', value=42, at=10, duration=5}]"
    plc, seen = VirtualPlc(run_of("sorter", overrides=[force]), boot=1), []
    for now in (11, 16):
        plc.world.run_until(now)
        seen.append(dict(plc.writes()["sorter"])[plc.ends["sorter"].layout.plc][2])
    assert seen == [42, 0]


def carried(fault):
    """Of 200 writes to 5 blocks: what arrives at once, and what once the fault is over."""
    wire, writes = FaultyLink(Random(1)), [(n % 5, (n,)) for n in range(200)]
    wire.put(writes, [fault], 0.0)
    during = wire.take(0.0)
    wire.put([], [], 10.0)
    after = wire.take(10.0)
    assert wire.empty
    assert dict(during + after) == dict(writes)
    return writes, during, after


def test_each_link_fault_does_what_it_says_and_leaves_the_latest_values():
    writes, during, after = carried("delay")
    assert (during, after) == ([], writes)
    assert carried("silence")[1:] == ([], writes[-5:])
    assert 120 < len(carried("loss")[1]) < 160
    assert max(Counter(carried("repeats")[1]).values()) > 1
