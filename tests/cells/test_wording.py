"""Every message and alarm of every kind of cell has words for an operator."""

import pytest

from twin.cells import NAMES, kind_named
from twin.core.alarms import alarm_kind
from twin.core.signals import field_types
from twin.core.tags import TagType
from twin.runtime.shadow.wording import DECISIONS


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("number", [0, 1, 999])
def test_every_message_reads_as_a_sentence_whatever_its_values(name, number):
    for channel in kind_named(name).signals.by_type.values():
        values = ["A17" if kind is TagType.TEXT else number for _, kind, _ in field_types(channel.message)]
        sentence = str(channel.message(*values))
        assert " " in sentence
        assert "=" not in sentence, f"{channel.path} needs a __str__"


def test_a_shadows_report_has_words_for_every_kind_of_decision():
    assert DECISIONS.keys() == {each.path for name in NAMES for each in kind_named(name).signals.commands}


def test_an_emergency_stop_is_more_urgent_than_a_hold_or_a_picker_who_is_away():
    own = kind_named("brigade").alarms
    assert alarm_kind(own, "stopped", "emergency stop").priority == "critical"
    assert alarm_kind(own, "stopped", "an operator has stopped the cell").priority == "low"
    assert alarm_kind(own, "picker-2", "picker 2 is away").priority == "low"


def test_a_code_is_looked_up_by_its_longest_listed_start():
    own = kind_named("miniload").alarms
    assert alarm_kind(own, "crane-drive-2", "") is own["crane-drive"]
    assert alarm_kind(own, "drift-crane-2", "").priority == "low"
    assert alarm_kind(own, "never-heard-of", "").remedy
