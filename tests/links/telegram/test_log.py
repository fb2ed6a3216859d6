"""A file of telegrams, as loggers and editors save it, and ``twin probe --sample``."""

import json
import socket

import pytest

from tests.command_line import twin
from tests.links.telegram.rig import osip_scan, sap, sap_ack, sap_scan, telegram_map
from twin.cells.sorter.signals import Divert, Diverted, Scan
from twin.links.telegram.log import read_log

DIVERT = sap("WT", 7, "SCANNER2", "A/1", "3", sender="EWM", receiver="PLC")
LINES = [sap_scan(1), sap_scan(1), sap_ack(sap_scan(1)), DIVERT, sap("WTCO", 2, "SCANNER2", "A/1", "3")]
MESSAGES = [Scan(1, "A/1", 0), None, None, Divert(1, 3, 0), Diverted(1, 3, 0)]


def logged(tmp_path, data, **keys):
    (path := tmp_path / "sample.log").write_bytes(data)
    return list(read_log(telegram_map(**{"layout": "sap"} | keys), path))


@pytest.mark.parametrize(
    ("line", "encoding"),
    [
        ("{}\n", "ascii"),
        ("{}\r\n", "utf-8-sig"),
        ("{}  \r", "utf-16"),
        ("2026-03-02 06:00:01,120 <- {}<LF>\n", "ascii"),
    ],
)
def test_both_directions_are_decoded_and_a_repeat_counts_once(tmp_path, line, encoding):
    found = logged(tmp_path, "".join(map(line.format, LINES)).encode(encoding))
    assert [(each.line, each.message, each.fault) for each in found] == [
        (number, message, None) for number, message in enumerate(MESSAGES, 1)
    ]
    assert [each.sender.value for each in found] == ["plc", "plc", "controller", "controller", "plc"]
    assert [each.repeat for each in found] == [False, True, False, False, False]
    assert found[0].prefix == line.partition("{")[0].strip()


@pytest.mark.parametrize("end", ["", "\x03", "\r\x03", "\r"])
def test_a_capture_without_line_breaks_is_cut_as_the_link_would(tmp_path, end):
    stream = "".join(sap_scan(number, f"A/{number}") + end for number in range(1, 701))
    found = logged(tmp_path, stream.encode(), frame={"end": end})
    assert [each.message for each in found] == [Scan(number, f"A/{number}", 0) for number in range(1, 701)]


def test_a_telegram_gives_its_own_time(tmp_path):
    good, bad = logged(
        tmp_path, f"{osip_scan(1)}\r\n{osip_scan(2, time='20261301120000')}".encode(), layout="osip"
    )
    assert good.time.isoformat() == "2026-03-01T12:00:00"
    assert (bad.message, bad.fault.field) == (None, "time")


def test_the_probe_names_each_faults_line_and_field_and_connects_to_nothing(tmp_path):
    (path := tmp_path / "sample.log").write_text(
        "\n".join([sap_scan(1), "", sap("SP", 2, "CP9"), DIVERT[:100], DIVERT])
    )
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"--set=links.plc.url=telegram://127.0.0.1:{server.getsockname()[1]}"
        probe = ("probe", "sorter", url, "--set=links.plc.layout=sap")
        text, as_json, live = (
            twin(*probe, "--sample", path),
            twin(*probe, "--sample", path, "--json"),
            twin(*probe),
        )
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert (text.code, as_json.code, live.code) == (1, 1, 2)
    assert f"{path}: line 3: field point" in text.out and "tote=1 lane=3" in text.out
    telegrams = json.loads(as_json.out)["links"]["plc"]["telegrams"]
    assert [(each["line"], each["field"]) for each in telegrams] == [
        (1, ""),
        (3, "point"),
        (4, "source"),
        (5, ""),
    ]
    assert "--sample FILE" in live.err


@pytest.mark.parametrize(("content", "says"), [(None, "cannot be read"), (b"\n \n", "holds no telegram")])
def test_a_missing_or_empty_sample_is_refused(tmp_path, content, says):
    if content is not None:
        (tmp_path / "sample.log").write_bytes(content)
    outcome = twin(
        "probe", "sorter", "--set=links.plc.url=telegram://127.0.0.1", "--sample", tmp_path / "sample.log"
    )
    assert (outcome.code, says in outcome.err) == (2, True)
