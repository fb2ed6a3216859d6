"""The manual's plant-file snippets, Python and links. test_commands.py runs its commands."""

import re
import sys
import tomllib

import pytest

from tests.docs.manual import PAGES, ROOT, blocks
from twin.core.errors import InputError
from twin.runtime.plant import load_plant
from twin.testing import soak_policy

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


@each_page
def test_its_snippets_fit_an_example_plant(page, tmp_path):
    for snippet in blocks(page, "toml"):
        if "project" in (tables := tomllib.loads(snippet)):
            continue  # from a pyproject.toml
        (path := tmp_path / "snippet.toml").write_text(snippet, "utf-8")
        # Bindings are judged only on a link that has their cell.
        bound = [name for name, link in tables.get("links", {}).items() if link.keys() & {"tags", "plain"}]
        if "conveyor" in tables.get("cells", {}):
            load_plant("conveyor", [f"@{path}"])
            continue
        if any("via" in flow for flow in tables.get("flows", ())):
            load_plant("site", [f"@{path}"])
            continue
        overrides = [f"@{path}", *(f"cells.sorter.link={name}" for name in bound)]
        try:
            load_plant("sorter", overrides)
        except InputError:
            load_plant("plant", [*overrides, "cells.workstation.supply=generator"])


def test_the_batching_policy_of_the_aisles_page_passes_a_soak(tmp_path, monkeypatch):
    (source,) = blocks(ROOT / "docs/cells/aisles.md", "python")
    (tmp_path / "one_each.py").write_text(source)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    few = ["cells.aisles.demand.orders=20", "soak.mix=0"]
    report = soak_policy(
        "one_each:OneOrderEach", "aisles", "cells.aisles.batching", duration="10m", overrides=few
    )
    (result,) = report["results"]
    assert result["cells"]["aisles"]["trips"] >= result["orders"]["completed"] == 20


@each_page
def test_its_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
