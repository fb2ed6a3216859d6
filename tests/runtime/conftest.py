import pytest

from tests.runtime.controller.rig import Site


@pytest.fixture
def site(tmp_path):
    sites = []

    def make(plant, *overrides, **options):
        sites.append(Site(tmp_path / f"{len(sites)}.journal", plant, *overrides, **options))
        return sites[-1]

    yield make
    for each in sites:
        each.journal.close()
