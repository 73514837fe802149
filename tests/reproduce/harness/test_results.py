"""Stored rows, and their rendering."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from reproduce.errors import InputError
from reproduce.harness.render import Table, digits, markdown_table, to_latex
from reproduce.harness.results import Result, read_result, write_result

FACTS = {"date": "2026-01-02", "versions": "sncd 0.1.0", "hardware": "a machine"}
VERSION_1 = """\
"gene","count","D","format_version","seed","settings","date","versions","hardware"
"'=SUM(A1)",3,-0.5,1,7,"{""seed"": 7, ""quick"": false}","2026-01-02","sncd 0.1.0","a machine"
"001",4,"","","","","","",""
"""
NAMES = st.text(
    st.characters(codec="utf-8", exclude_characters="\0"), min_size=1
) | st.sampled_from(["NA", "1e5", "-1", "'x", "@a"])


def test_format_version_1_is_written_and_read(tmp_path):
    rows = pd.DataFrame({"gene": ["=SUM(A1)", "001"], "count": [3, 4], "D": [-0.5, None]})
    write_result(tmp_path / "new.csv", Result(rows, {"seed": 7, "quick": False}, FACTS))
    assert (tmp_path / "new.csv").read_text() == VERSION_1
    result = read_result(tmp_path / "new.csv")
    pd.testing.assert_frame_equal(result.rows, rows)
    assert (result.settings["seed"], result.facts) == (7, FACTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [(VERSION_1.replace("-0.5,1,", "-0.5,2,"), "format version 2"), ("a,b\n", "not a result file")],
)
def test_an_unknown_file_is_refused(tmp_path, text, message):
    (tmp_path / "file.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_result(tmp_path / "file.csv")


@given(names=st.lists(NAMES, min_size=1, max_size=4))
def test_any_text_survives_the_csv(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "names.csv"
    write_result(path, Result(pd.DataFrame({"gene": names}), {"seed": 0}, FACTS))
    assert read_result(path).rows["gene"].tolist() == names


@given(st.text("ab|*_`[]()<>&$\\~#!;", min_size=1))
def test_any_text_stays_text_in_markdown(name):
    tokens = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .parse(markdown_table(Table("", ["gene", "n"], [[name, "1"]])))
    )
    cells = [
        [(part.type, part.content) for part in token.children]
        for token in tokens
        if token.type == "inline"
    ]
    assert cells[2:] == [[("text", name)], [("text", "1")]]


def test_latex_escapes():
    text = to_latex([Table("50% of λ", ["a_b"], [[r"\input{x} & $"]])], [])
    assert r"\caption{50\% of $\lambda$}" in text
    assert r"\textbackslash{}input\{x\} \& \$ \\" in text


def test_digits():
    assert [digits(value) for value in (0.0012345, 12.345, 12345.6, float("nan"))] == [
        "0.00123",
        "12.3",
        "12,346",
        "–",
    ]


def test_latex_numbers_a_table_once_labels_it_and_repeats_its_head():
    text = to_latex([Table("Table 3. Time ÷ exact.", ["a"], [["1"]])], [], label="table3")
    assert r"\caption{Time $\div$ exact. (After the paper's Table 3.)}\label{tab:table3-1}" in text
    assert text.count("a \\\\") == 2
    assert r"\endhead" in text
