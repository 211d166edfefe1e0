import json

import pytest

from tests.support.manual import follow


def test_the_walkthrough_goes_as_it_says(service, tmp_path):
    _, _, trained, explained, job, compared, evaluated, promoted, _, rolled_back = follow(
        "docs/walkthrough.md", service, tmp_path
    )
    assert "The model saves" in trained
    assert "Registered bakehouse version 1, champion." in trained
    (binding,) = json.loads(explained)["explanation"]["binding_constraints"]
    assert (binding["name"], binding["shadow_price"] > 0) == ("capacity", True)
    assert json.loads(job.splitlines()[-1])["model"] == {"name": "bakehouse", "version": 2}
    assert compared.splitlines()[-1].startswith("Against version 1: It saves")
    assert json.loads(evaluated)["comparison"]["verdict"] == "better"
    assert '"model":"bakehouse","version":2' in promoted
    assert len((tmp_path / "plan.csv").read_text().splitlines()) == 1 + 90
    assert json.loads(rolled_back)["aliases"] == {"champion": 1}


@pytest.mark.parametrize(
    "block", ["```sh\ncurl localhost:8000/models/absent\ntrue\n```", "```python\n1 / 0\n```"]
)
def test_a_page_with_a_failing_command_fails(service, tmp_path, block):
    (page := tmp_path / "page.md").write_text(block)
    with pytest.raises(AssertionError, match=r"404|ZeroDivisionError"):
        follow(page, service, tmp_path)
