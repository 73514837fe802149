import re
import tomllib
from pathlib import Path

import pytest

import sncd
from reproduce.benchmark.peers import headline
from reproduce.benchmark.stored_rows import current_rows
from reproduce.harness.results import read_result

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(page)), page.name, "exec"), {})
    assert "Quantile" in capsys.readouterr().out


def test_links_lead_to_files():
    for page in [*PAGES, ROOT / "results" / "README.md"]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"\.\. auto\w+:: sncd\.(\w+)", (ROOT / "docs" / "reference.md").read_text("utf-8")
    )
    assert sorted(listed) == sorted(sncd.__all__)
    overview = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert set(re.findall(r"`sncd\.(\w+)", overview)) == set(sncd.__all__)


def test_the_readme_has_its_speed_ups_only_in_the_picture_of_the_stored_run():
    stored = read_result(ROOT / "results" / "headline.csv").rows
    fresh = headline.winners(current_rows(read_result(ROOT / "results" / "peers.csv")))
    assert stored["speed_up"].tolist() == pytest.approx(fresh["speed_up"].tolist(), nan_ok=True)
    readme = (ROOT / "README.md").read_text("utf-8")
    assert "(figures/headline.png)" in readme
    assert not re.search(r"\d×", readme), "a speed-up in the text is checked by nothing"


def test_the_lowest_versions_are_the_declared_minimums():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"][
        "dependencies"
    ]
    pinned = (ROOT / ".ci" / "lowest.txt").read_text("utf-8").splitlines()[1:]
    assert sorted(re.sub(r"(\.0)+$", "", line).replace("==", ">=") for line in pinned) == sorted(
        re.sub(r"(\.0)+$", "", line) for line in declared
    )
