"""Frames and fields: whatever the stream holds, a fault costs one telegram, and no text is changed."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.links.telegram.rig import Bench, osip_scan, sap, sap_ack, sap_scan, telegram_map
from twin.cells.sorter.signals import Divert, Pick, Scan
from twin.core.errors import InputError
from twin.core.tags import Side
from twin.links.telegram.fields import MAX_LETTERS, Fault
from twin.links.telegram.framing import Splitter
from twin.links.telegram.passes import Passes
from twin.runtime.plant import build_plant, load_plant

BY_LENGTH_FIELD = {
    "frame": {"end": "", "header": ["length", "sender", "receiver", "handshake", "number", "type"]},
    "fields": {"length": {"width": 4, "fill": "0", "side": "right"}},
}
FRAMINGS = {
    "end mark": {"layout": "sap"},
    "start and end marks": {"layout": "osip"},
    "printable end mark": {"frame": {"end": "|;"}},
    "one length": {"layout": "sap", "frame": {"end": ""}},
    "length by type": {"frame": {"end": ""}},
    "length field": BY_LENGTH_FIELD,
}
each_framing = pytest.mark.parametrize("keys", FRAMINGS.values(), ids=FRAMINGS)


def spelt(addresses, message, number=1):
    carrier = next(each for each in addresses.carriers.values() if each.channel.message is type(message))
    return addresses.format.write(carrier.form, carrier.write(message, Passes()), carrier.form.sender, number)


def pieces(format_, *chunks):
    splitter, found = Splitter(format_), []
    for chunk in chunks:
        splitter.feed(chunk.encode("latin-1"))
        found += iter(splitter.next, None)
        assert len(splitter) <= 2 * MAX_LETTERS + 8
    return found


@each_framing
def test_a_stream_may_be_split_at_any_byte(keys):
    addresses = telegram_map(**keys)
    format_, scans = addresses.format, [spelt(addresses, Scan(n, f"A/{n}", 0), n) for n in (1, 2)]
    acks = [format_.ack_of(spelt(addresses, Pick(1, "A", 1, "")))] if format_.acknowledged else []
    raws = [each.raw for each in (scans[0], *acks, scans[1])]
    stream = "".join(raw + format_.frame.end for raw in raws)
    for cut in range(len(stream) + 1):
        assert pieces(format_, stream[:cut], stream[cut:]) == raws
    assert pieces(format_, *stream) == raws


@each_framing
def test_fuzz_a_damaged_stream_never_raises_and_the_telegrams_after_the_damage_are_taken(keys):
    random = Random(20)
    for _ in range(25):
        bench, stream = Bench(**{"layout": "twin"} | keys), ""
        end = bench.addresses.config.frame.end
        for round_ in range(6):
            letters = list(spelt(bench.addresses, Scan(99, "damaged", 0), 4 * round_ + 1).raw + end)
            for _ in range(random.randint(1, 3)):
                at, size = random.randrange(len(letters) + 1), random.choice([0, 1, 1, 5, 80, 9000])
                letters[at : at + random.choice([0, 1, 1, 30, 500])] = random.randbytes(size).decode(
                    "latin-1"
                )
            stream += "".join(letters)
            for place in (2, 3, 4):  # without an end mark, a short telegram runs into the next
                number = 4 * round_ + place
                stream += spelt(bench.addresses, Scan(number, f"good{number}", 0), number).raw + end
        while stream:
            size = random.choice([1, 7, 100, 5000])
            bench.feed(stream[:size])
            stream = stream[size:]
        sure = [f"good{4 * round_ + place}" for round_ in range(6) for place in (2, 3, 4) if end or place > 2]
        assert [label for label in bench.labels if label in sure] == sure


def test_endless_noise_is_one_alarm_and_fills_no_buffer():
    bench = Bench()
    for _ in range(50):
        bench.feed("x" * 10_000)
    bench.send(sap_scan(1))
    assert (len(bench.alarms), bench.labels) == (1, ["A/1"])
    assert len(bench.alarms[0]) < 1000


@pytest.mark.parametrize(
    ("telegram", "says"),
    [
        (sap("ZZ", 1), "field type: the layout has no type 'ZZ' from the PLC"),
        (sap("WT", 1, "SCANNER2"), "field type: the layout has no type 'WT' from the PLC"),
        (sap("SP", 1, "CP99"), "field point: the layout has no SP with point 'CP99'"),
        (sap("SP", 1, "SCANNER2", sender="OTHER"), "field sender: it is 'OTHER'"),
        (sap_scan(1).replace("00001", "0000X"), "field number: "),
        (sap_scan(1).replace("R.0", "Q.0"), "field handshake: 'Q' is neither"),
        (sap("SP", 1, "SCANNER2", error="\xe4"), "field error: character 133 is <xE4>"),
        (sap_scan(1)[:100], "field source: the telegram has 100 characters, and SP has 210"),
        (sap_scan(1)[:20], "field point: the telegram ends here"),
        (sap_scan(1) + "\r", "character 211 is <CR>"),
        (sap("SP", 1, "SCANNER2", error="HUH"), "field error: 'HUH' is no status"),
        (sap("WTCO", 1, "SCANNER2", "B/1", "3"), "field label: no tote with the label 'B/1'"),
        (sap("WTCO", 1, "SCANNER2", "B/1"), "field destination: '' is no lane"),
    ],
)
def test_a_faulty_telegram_costs_itself_and_the_alarm_shows_it_and_its_field(telegram, says):
    bench = Bench()
    bench.send(telegram, sap_scan(2, "next"))
    (alarm,) = bench.alarms
    assert says in alarm
    assert telegram[:20] in alarm
    assert bench.reports == [Scan(1, "next", 0)]


@pytest.mark.parametrize(
    ("label", "taken", "alarms"), [("\x02A/1\r", "A/1", 0), ("K\xe4se", "", 1), ("A\r1", "", 1)]
)
def test_a_scan_with_a_bad_label_is_answered_under_that_label(label, taken, alarms):
    bench = Bench()
    divert, ack = bench.send(sap_scan(1, label))
    assert (bench.labels, len(bench.alarms)) == ([taken], alarms)
    assert (divert[64:84], ack) == (label.ljust(20, "."), sap_ack(sap_scan(1)))


def test_three_faulty_telegrams_in_a_row_on_one_channel_are_a_stuck_cell_until_a_sound_one_comes():
    bench = Bench()
    bench.send(*(sap_scan(number) + "." for number in (1, 1, 2)))
    assert not bench.addresses.troubles.standing
    bench.send(sap_scan(3) + ".", sap("SP", 4, "SCANNER1", "A/1"))
    assert bench.addresses.troubles.standing and "every telegram is set aside" in bench.alarms[-1]
    bench.send(sap_scan(5))
    assert not bench.addresses.troubles.standing


def test_commands_that_the_site_has_no_telegram_for_are_one_warning(caplog):
    bench = Bench(telegrams={"sorter.picking.pick": {"type": ""}})
    for order in "AB":
        bench.end.send(Pick(1, order, 1, ""), 0)
    assert (bench.turn(), bench.alarms, bench.end.outbox.unacknowledged) == ([], [], 0)
    assert caplog.text.count("commands to sorter.picking.pick") == 1


def test_a_telegram_that_lost_its_end_does_not_cost_the_next():
    bench = Bench("osip")
    bench.send(osip_scan(1, "cut")[:70] + osip_scan(2, "whole"))
    assert (len(bench.alarms), bench.labels) == (1, ["whole"])


def test_a_telegram_whose_end_never_comes_is_given_up():
    bench = Bench(frame={"end": ""})
    bench.feed(sap_scan(1, "short")[:150])
    bench.wait(3.5)
    bench.feed(sap_scan(1, "whole"))
    assert "its end did not come within 3 s, after 150 characters" in bench.alarms[0]
    assert bench.labels == ["whole"]


@each_framing
@settings(max_examples=60)
@given(order=st.text(st.sampled_from("ab.*#|;% \n\r\x02é0"), max_size=15).map(str.strip))
def test_text_arrives_unchanged_in_one_frame_or_is_refused(keys, order):
    addresses = telegram_map(**keys)
    format_, pick = addresses.format, Pick(1, order, 2, "")
    try:
        raw = spelt(addresses, pick).raw
    except Fault as fault:
        assert not format_.frame.escape
        assert fault.field in ("label", "order")
        return
    assert raw.isascii() and raw.isprintable()
    assert pieces(format_, 2 * (raw + format_.frame.end)) == [raw, raw]
    texts = format_.read(raw, Side.CONTROLLER).texts
    assert texts["order" if "order" in texts else "label"] == order


def test_neighbouring_fields_cannot_spell_the_end_mark_between_them():
    addresses = telegram_map(layout="sap", frame={"end": "!."})
    with pytest.raises(Fault, match=r"field label: .* spells the end mark"):
        spelt(addresses, Pick(1, "hello!", 1, ""))


def test_a_command_that_is_too_wide_is_alarmed_and_the_next_one_goes():
    bench = Bench()
    for order in ("x" * 21, "y" * 20):
        bench.end.send(Pick(1, order, 1, ""), 0)
    (sent,) = bench.turn()
    assert sent[64:84] == "y" * 20
    assert "field label" in bench.alarms[0] and "has 21 characters, and the field takes 20" in bench.alarms[0]


def test_the_sites_spelling_of_lanes_and_no_reads_is_used_both_ways():
    lane = {"template": "LANE##", "codes": {"0": "LOOP", "999": "REJECT"}}
    tags = {f"sorter.diverter.{name}.lane": lane for name in ("divert", "confirm")}
    bench = Bench(tags=tags | {"sorter.scanner2.scan.barcode": {"no_read": ["NOREAD*"]}})
    divert, _ = bench.send(sap_scan(1, "NOREAD07"))
    assert divert[64:].startswith(sap("WT", 1, label="NOREAD07", destination="LANE02")[64:134])
    bench.send(sap_ack(divert), sap("WTCO", 2, "SCANNER2", "NOREAD07", "REJECT"))
    assert list(map(tuple, bench.reports)) == [(1, "", 0), (1, 999, 0)]
    bench.end.send(Divert(1, 100, 0), 0)
    assert bench.turn() == []
    assert "100 does not fit the form 'LANE##'" in bench.alarms[0]


@pytest.mark.parametrize(
    ("override", "says"),
    [
        ("fields.label=40", "frame.body: the fields take 230 characters, and frame.length is 210"),
        ("frame.end=CRLF", "frame.end: write a control character as <LF>"),
        ("frame.end=.", "spell the end mark"),
        ('frame.header=["sender"]', 'frame.header: list the header\'s fields; one must be "type"'),
        ('frame.body=["lable"]', "did you mean 'label'"),
        ("plc_name=CONVEYOR1", "plc_name: field sender: 'CONVEYOR1' has 9 characters"),
        ("fields.source.fill=0", "fields.source: a digit as fill would change a number"),
        ("ack.mark=R", "an ack and data need different marks"),
        ("numbering.lowest=0", "both a reset and the lowest number"),
        ('telegrams."sorter.scaner2.scan".type=X', "did you mean 'sorter.scanner2.scan'"),
        ('telegrams."sorter.scanner1.scan".match={point="SCANNER2"}', "would be the same telegram"),
        ('tags."sorter.diverter.divert.lane".field=label', "the field label already holds"),
        ('tags."sorter.diverter.divert.lane".field=number', "WT has no free field 'number'"),
        ('tags."sorter.diverter.divert.lane".label=label', "only a tracking number"),
        ('tags."sorter.diverter.divert.lain".value=1', "no such tag"),
        ("names.scan=CP01", "no cell has such a point"),
        ("layout=own", "frame.header"),
    ],
)
def test_a_layout_that_cannot_work_is_refused_with_its_key(override, says):
    with pytest.raises(InputError) as caught:
        load_plant(
            "sorter", ["links.plc.url=telegram://127.0.0.1", "links.plc.layout=sap", f"links.plc.{override}"]
        )
    assert says in str(caught.value)


@pytest.mark.parametrize("layout", ["twin", "sap", "osip"])
def test_a_journals_copy_of_the_plant_holds_the_whole_layout(layout):
    plant = load_plant("sorter", ["links.plc.url=telegram://127.0.0.1", f"links.plc.layout={layout}"])
    document = plant.document()
    assert document["links"]["plc"]["frame"]["header"]
    assert build_plant(document).links == plant.links
