"""Numbers, acks and repeats at the controller's end, byte for byte and without a socket."""

import pytest

from tests.links.telegram.rig import Bench, osip, osip_scan, sap, sap_ack, sap_scan
from twin.cells.sorter.signals import Pick
from twin.core.signals import MachineState, Overflow
from twin.links.telegram.passes import Passes


def number(telegram):
    return int(telegram[36:56])


def with_picks(count, **keys):
    bench = Bench(**keys)
    for order in range(count):
        bench.end.send(Pick(1, f"order{order}", 1, ""), 0)
    return bench


def test_a_scan_is_answered_and_then_acknowledged():
    bench = Bench()
    assert bench.greeting == [sap("SYES", 0, sender="EWM", receiver="PLC")]
    divert = sap("WT", 1, "SCANNER2", "A/1", "2", sender="EWM", receiver="PLC")
    assert bench.send(sap_scan(1)) == [divert, sap_ack(sap_scan(1))]


@pytest.mark.parametrize(
    ("ack", "expected"),
    [
        ({"form": "whole"}, sap_ack(sap_scan(1)) + sap_scan(1)[64:]),
        ({"form": "short"}, sap_ack(sap("SP", 1))),
        ({"swap": False}, sap_scan(1)[:64].replace("R.", "A.")),
        ({"padded": True}, sap_ack(sap_scan(1)).ljust(210, ".")),
        ({"no_error": "0000"}, sap_ack(sap_scan(1), "0000")),
    ],
)
def test_each_form_of_ack(ack, expected):
    assert Bench(ack=ack).send(sap_scan(1))[-1] == expected


def test_no_ack_leaves_until_the_core_has_the_report_and_the_journal_has_everything():
    bench = Bench()
    bench.taking = False
    assert bench.send(sap_scan(1)) == bench.send(sap_scan(1)) == []
    bench.taking, bench.notes.writable = True, False
    assert bench.turn() == bench.wait(30) == []
    bench.notes.writable = True
    assert bench.turn()[1:] == [sap_ack(sap_scan(1))] * 2
    assert bench.labels == ["A/1"]


def test_a_repeat_acts_once_and_a_repeated_number_with_new_content_is_alarmed():
    bench = Bench()
    bench.send(sap_scan(1), sap_scan(2, "A/2"))
    assert bench.send(sap_scan(1), sap_scan(2, "A/2")) == [sap_ack(sap_scan(n)) for n in (1, 2)]
    assert not bench.alarms
    assert bench.send(sap_scan(2, "B/1")) == [sap_ack(sap_scan(2))]
    assert "2 is a repeat, but the content is new" in bench.alarms[0]
    assert bench.labels == ["A/1", "A/2"]


def test_number_0_is_always_taken_and_the_count_goes_on_from_it():
    bench = Bench()
    for each in (7, 0, 0, 1):
        bench.send(sap("SP", each, "SCANNER1", "A/1"))
    assert (len(bench.reports), bench.alarms) == (4, [])


def test_both_counts_wrap_to_1():
    bench = with_picks(7, numbering={"highest": 3})
    (sent,), numbers = bench.turn(), []
    for theirs in (1, 2, 3, 1, 2, 3):
        numbers.append(number(sent))
        sent, _ = bench.send(sap_ack(sent), sap("SP", theirs, "SCANNER1", "A/1"))
    assert (numbers, len(bench.reports), bench.alarms) == ([1, 2, 3, 1, 2, 3], 6, [])


def test_numbers_that_jump_are_a_gap_and_numbers_that_go_back_are_alarmed():
    bench = Bench()
    bench.send(sap_scan(1), sap_scan(5, "A/2"), sap_scan(2, "A/3"))
    assert [each for each in bench.reports if type(each) is Overflow] == [Overflow(3)]
    assert "went back from 5" in bench.alarms[0]
    assert bench.labels == ["A/1", "A/2", "A/3"]


def test_an_unacknowledged_telegram_is_repeated_and_in_the_end_the_connection_is_given_up():
    bench = with_picks(2)
    (sent,) = bench.turn()
    assert bench.wait(5) == bench.send(sap_ack(sap("PICK", 99))) == []
    assert (bench.wait(15), bench.failure) == ([sent] * 3, None)
    bench.wait(0.25)
    assert "has not acknowledged PICK for 20 s" in bench.failure


def test_a_full_buffer_is_waited_for_and_alarmed_if_it_lasts():
    bench = with_picks(2)
    (sent,) = bench.turn()
    for _ in range(6):
        assert bench.send(sap_ack(sent, "FULL")) == []
        assert (bench.wait(5.25), bench.failure) == ([sent], None)
    assert "its buffer stays full" in bench.alarms[0]
    assert "order1" in bench.send(sap_ack(sent))[0]
    assert bench.alarms[-1] == ""


def test_a_refused_number_is_sent_again_as_0_and_any_other_refusal_costs_the_telegram():
    bench = with_picks(2)
    (first,) = bench.turn()
    (again,) = bench.send(sap_ack(first, "SEQU"))
    (second,) = bench.send(sap_ack(again, "E042"))
    assert [(number(each), each[64:70]) for each in (again, second)] == [(0, "order0"), (1, "order1")]
    assert "refused it with 'E042'" in bench.alarms[0]


def test_a_malformed_telegram_is_refused_may_be_mended_and_cannot_block_the_line():
    bench, bad = Bench(), sap("ZZ", 1)
    assert bench.send(bad) == [sap_ack(bad, "FORM")]
    assert bench.send(bad) == [sap_ack(bad)]
    bench.send(sap_scan(1))
    assert bench.labels == ["A/1"]


def test_a_flood_waits_in_the_socket_and_nothing_of_it_is_lost():
    bench = Bench()
    bench.taking = False
    bench.send(*(sap("SP", each, "SCANNER1", "A/1") for each in range(1, 501)))
    assert bench.station.crowded and len(bench.notes.telegrams) < 40
    bench.taking = True
    assert list(map(number, bench.turn())) == list(range(1, 501))
    assert len(bench.reports) == 500 and not bench.station.crowded


def test_a_life_telegram_is_sent_after_the_idle_time():
    bench = Bench(life_seconds=10)
    assert bench.wait(9.75) == []
    assert [each[60:64] for each in bench.wait(0.25)] == ["LIFE"]


def test_without_acks_an_answer_has_its_requests_number_plus_one_and_the_clock_is_answered():
    bench = Bench("osip")
    said = bench.send(osip_scan(41), osip_scan(70, "A/2"), osip("SYNQ", 80, "20260301120000"))
    assert [each[:27] for each in said] == [
        f"###00160WCS**PLC**{each}" for each in ("00042RES_", "00071RES_", "00081SYNC")
    ]
    assert said[0][27:115] == f"{'A/1':*<20}SORTSCAN000200000000SORTLANE000200000000{'*' * 28}"


def test_time_follows_the_plcs_dates_but_not_the_setting_of_its_clock():
    bench, times = Bench("osip"), []
    for place, time in enumerate(("20261025025900", "20261025025950", "20261025020000", "20261025020010")):
        bench.send(osip_scan(place, f"A/{place}", time))
        times.append(bench.station._clock.now() / 1000)
    assert [each - times[0] for each in times] == pytest.approx([0, 50, 50, 60], abs=3)


def test_a_site_without_a_state_telegram_counts_as_executing():
    bench = Bench(telegrams={"*.cell.state": {"type": ""}})
    assert [(type(each), *each) for each in bench.reports] == [(MachineState, 6, 0)]


def test_a_label_means_its_latest_pass_and_unread_totes_go_in_order():
    passes = Passes()
    scans = [("A", False), ("A", False), ("", True), ("", True), ("A", False)]
    assert [passes.scanned(*scan) for scan in scans] == [1, 1, 2, 3, 4]
    assert [passes.number_of(label, answering=True) for label in ("A", "", "", "B")] == [4, 2, 3, None]
    passes.close(2)
    assert (passes.number_of(""), passes.label_of(2)) == (3, "")
