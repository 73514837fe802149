"""Which columns of a file are categorical, and which rows share a level."""

import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import rdata
from pyarrow import parquet

from reproduce.errors import InputError
from reproduce.sources.readers import ReadOptions, read_dataset

BASE = pd.DataFrame({"y": np.arange(12) ** 1.5, "x": np.arange(12) % 5 + 0.5})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pd.option_context("mode.string_storage", "python"):  # rdata cannot write Arrow's text
        yield


def read(suffix, labels, kind=object, **options):
    table = BASE.set_axis(["y", "x"], axis=1).assign(
        g=pd.Series(labels * (12 // len(labels)), dtype=kind)
    )
    path = Path("data" + suffix)
    writers = {
        ".csv": lambda: table.to_csv(path, index=False),
        ".xlsx": lambda: table.to_excel(path, index=False),
        ".dta": lambda: table.to_stata(path, write_index=False),
        ".parquet": lambda: table.to_parquet(path),
        ".rds": lambda: rdata.write_rds(path, table),
        ".RData": lambda: rdata.write_rda(path, {"survey": table}),
    }
    writers[suffix]()
    return read_dataset(path, ReadOptions("y", **options))


def assert_levels(data, *levels):
    assert data.names == ["x", *(f"g={level}" for level in levels)]
    assert data.X[:, 1:].sum(axis=1).tolist() == [1] * len(data.y)


@pytest.mark.parametrize("suffix", [".parquet", ".rds", ".RData", ".xlsx"])
@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize(
    "labels", [["1", "2", "3", "4"], ["1", "2", "3+"], ["EU", "NA", "null"]], ids=str
)
def test_declared_text_is_a_label(suffix, kind, labels):
    assert_levels(read(suffix, labels, kind), *labels)


def test_a_parquet_category_of_integers():
    assert_levels(read(".parquet", [1, 2, 10], "category"), 1, 2, 10)
    columns = {**BASE.to_dict("list"), "g": pa.array([1, 2] * 6).dictionary_encode()}
    parquet.write_table(pa.table(columns), "arrow.parquet")
    assert_levels(read_dataset(Path("arrow.parquet"), ReadOptions("y")), 1, 2)


@pytest.mark.parametrize("suffix", [".parquet", ".rds", ".xlsx"])
@pytest.mark.parametrize("kind", [object, "category"])
def test_a_typed_file_says_what_is_missing(suffix, kind):
    data = read(suffix, ["EU", "NA", None], kind, drop_missing=True)
    assert_levels(data, "EU", "NA")
    assert len(data.y) == 8


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_category_declares_one(suffix):
    assert read(suffix, [1, 2, 10], int).names == ["x", "g"]
    assert_levels(read(suffix, [1, 2, 10], int, category=["g"]), 1, 2, 10)
    with pytest.raises(InputError, match="is the response"):
        read(suffix, [1], int, category=["y"])


def test_category_keeps_leading_zeros():
    assert_levels(read(".csv", ["01", "02"], category=["g"]), "01", "02")


def test_na_among_the_labels_of_a_text_file():
    with pytest.raises(InputError, match="if 'NA' is a level there, give --category g"):
        read(".csv", ["EU", "NA", "AS"])
    assert "'NA' in 'g' was read as missing" in str(
        read(".csv", ["EU", "NA", "AS"], drop_missing=True).notes
    )
    assert_levels(read(".csv", ["EU", "NA", "AS"], category=["g"]), "AS", "EU", "NA")
    assert_levels(read(".csv", ["1", "NA", "2"], category=["g"], drop_missing=True), 1, 2)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_text_that_unicode_calls_equal_is_one_level(suffix):
    labels = ["Male", "Male", "Ｍａｌｅ", "café", "café", unicodedata.normalize("NFD", "café")]
    assert_levels(read(suffix, labels), "Male", "café")


@pytest.mark.parametrize(
    ("first", "second", "are_alike"),
    [
        *(("Male", other, True) for other in ("male", "Male.", "Ma le")),
        ("part-time", "part time", True),
        *((*pair, False) for pair in (("A", "A-"), ("A+", "A"), ("v1.5", "v15"), ("<a", ">a"))),
    ],
)
def test_levels_that_look_alike_get_a_note(first, second, are_alike):
    data = read(".csv", [first, second])
    assert len(data.names) == 3
    assert any(repr(first) in note and repr(second) in note for note in data.notes) == are_alike


def test_the_sheet_that_holds_the_response_is_read():
    def write(*titles):
        with pd.ExcelWriter("book.xlsx") as book:
            cover = pd.DataFrame({"Variables": ["y", "x"], "Meaning": ["wage", "age"]})
            cover.to_excel(book, sheet_name="Cover", index=False)
            for number, title in enumerate(titles):
                (BASE + number).to_excel(book, sheet_name=title, index=False)
        return Path("book.xlsx")

    assert read_dataset(write("2023"), ReadOptions("y")).y[0] == 0
    with pytest.raises(InputError, match=r"--sheet.*'2023', '2024'"):
        read_dataset(book := write("2023", "2024"), ReadOptions("y"))
    assert read_dataset(book, ReadOptions("y", sheet="2024")).y[0] == 1
    with pytest.raises(InputError, match="'Data' is not a sheet; the sheets are 'Cover'"):
        read_dataset(book, ReadOptions("y", sheet="Data"))


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
@pytest.mark.parametrize("mark", ".,")
def test_fractions_stored_as_text_are_numbers_and_whole_numbers_are_codes(suffix, mark):
    data = read(suffix, [f"1{mark}5", "2", f"0{mark}25"])
    assert data.X[:3, 1].tolist() == [1.5, 2, 0.25]
    assert "stores the numbers in 'g' as text" in str(data.notes)
    assert "taken as categories" in str(read(suffix, ["1", "2", "3"]).notes)
    assert "as text" not in str(read(suffix, ["1", "2", "3+"]).notes)


def test_a_workbook_may_mix_numbers_with_decimal_commas_in_text():
    assert read(".xlsx", [1.125, "2,5", 3]).X[:3, 1].tolist() == [1.125, 2.5, 3]


def test_stata():
    assert_levels(read(".dta", ["a", "b"], "category"), "a", "b")
    assert len(read(".dta", ["a", "b", ""], drop_missing=True).y) == 8
