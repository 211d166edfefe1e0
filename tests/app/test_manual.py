import csv
import json
import re

import pytest

from tests.support.manual import ROOT, follow
from tests.support.server import serve

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_readme_leads_to_decisions(tmp_path):
    with serve(tmp_path / "home", "--demo") as service:
        demo, own = follow("README.md", service, tmp_path)
        (explained,) = follow("docs/explanations.md", service, tmp_path)
    assert json.loads(explained)["explanation"]["summary"]
    assert len(json.loads(demo)["decision"]) == 4
    assert own.startswith("The decisions earn")
    (line,) = csv.DictReader(own.splitlines()[-2:])
    assert float(line["units_mean"]) < float(line["units"]) < 2 * float(line["units_p90"])


@pytest.mark.slow
def test_the_library_page_runs(service, tmp_path):
    first, own_policy = follow("docs/library.md", service, tmp_path)
    assert first.startswith("The model saves")
    assert "the best single policy, line," in own_policy


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
