import re

import pytest

from twin import cells
from twin.cli import reference


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_page_is_not_stale(name):
    current = (reference.DOCS / name).read_text("utf-8") == reference.page(name)
    assert current, f"docs/{name} is stale; run python -m twin.cli.reference"


@pytest.mark.parametrize("name", cells.NAMES)
def test_each_kind_has_its_channels_and_faults_listed_once(name):
    kind = cells.kind_named(name)
    section = re.search(rf"\n## {name.capitalize()}\n.*?(?=\n## |\Z)", reference.page("signals.md"), re.S)[0]
    own = [path for path in kind.signals.by_path if not path.startswith("cell.")]
    assert re.findall(r"### \w+ `(.*)`", section) == own
    assert all(f"| `{fault}` |" in section for fault in kind.faults)


def test_every_key_is_explained():
    keys = reference.page("configuration.md").partition(reference.MARKER)[2].splitlines()
    meaning = "The number of packing lanes, not counting the reject lane."
    assert f"| `lanes` | integer ≥ 1, ≤ 900 | `12` | {meaning} |" in keys
    assert [row for row in keys if row.endswith("|  |")] == []
