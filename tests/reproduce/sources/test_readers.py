import io
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

from reproduce.errors import InputError
from reproduce.sources.readers import ReadOptions, read_dataset
from reproduce.sources.readers.typed import _integer64

CLEAN = "Größe,dose,wage\n1.5,2,1200.25\n-2.5,3,4\n0.125,5,6.5\n"
X, Y = [[1.5, 2], [-2.5, 3], [0.125, 5]], [1200.25, 4, 6.5]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, name="data.csv", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_dataset(tmp_path / name, ReadOptions(**{"response": "wage"} | options))


def labelled(heading, labels):
    return "".join(
        f"{label}{line}\n"
        for label, line in zip([heading, *labels], CLEAN.splitlines(), strict=True)
    )


SAME = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "thousands": EUROPEAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "sep hint": "sep=;\r\n" + EUROPEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "title": "Wage survey, 2024\n\n" + CLEAN,
    "title that is the response": "wage,,\n" + CLEAN,
    "title over decimal commas": "Survey of wages, by size, 2024;;\n" + EUROPEAN,
    "padding": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "text labels": labelled("id,", ["a,", '"b, c",', "d,"]),
    "labels last": "Größe,dose,wage,id\n1.5,2,1200.25,a\n-2.5,3,4,b\n0.125,5,6.5,c\n",
    "pandas index": labelled(",", ["0,", "1,", "2,"]),
    "write.table": labelled("", ['"1",', '"2",', '"3",']),
}


@pytest.mark.parametrize("form", SAME)
def test_a_saved_form_equals_the_clean_one(tmp_path, form):
    data = read(tmp_path, SAME[form])
    assert (data.X.tolist(), data.y.tolist(), data.names) == (X, Y, ["Größe", "dose"])
    assert bool(data.notes) == any(
        word in form for word in ("title", "labels", "index", "table", "cp1252")
    )


def test_the_response_tells_the_code_page(tmp_path):
    assert read(tmp_path, "рост,вес\n1,2\n3,4\n".encode("cp1251"), response="вес").names == ["рост"]


@pytest.mark.parametrize("n_rows", [3, 400])
@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "возраст"), ("cp1252", "tamaño"), ("cp1252", "Größe"), ("utf-8", "€/m³ ±")],
)
def test_names_are_read_whatever_the_code_page(tmp_path, encoding, name, n_rows):
    text = f"{name},wage\n" + "".join(f"{row}.5,{row % 7}\n" for row in range(n_rows))
    assert read(tmp_path, text.encode(encoding)).names == [name]


@pytest.mark.parametrize("ending", ["gz", "bz2", "xz", "zip"])
def test_a_compressed_file(tmp_path, ending):
    pd.read_csv(io.StringIO(CLEAN)).to_csv(path := tmp_path / f"data.csv.{ending}", index=False)
    assert read_dataset(path, ReadOptions("wage")).X.tolist() == X
    with pytest.raises(InputError, match=path.name):
        read(tmp_path, path.read_bytes()[:40], path.name)


def test_a_fraction_far_down_still_sets_the_decimal_mark(tmp_path):
    assert read(tmp_path, "a;wage\n" + "1;2\n" * 500 + "1.200;2,5\n").X[-1].tolist() == [1200]


def test_formatted_cells_far_to_the_right_are_not_columns(tmp_path):
    book = openpyxl.Workbook()
    for row in (["wage", "x"], [1, 2], [3, 5]):
        book.active.append(row)
    book.active.cell(2, 16384).number_format = "0.00"
    book.save(path := tmp_path / "data.xlsx")
    assert read_dataset(path, ReadOptions("wage")).X.tolist() == [[2], [5]]


def test_input_past_a_limit_is_refused(tmp_path):
    with pytest.raises(InputError, match="more than 2,000,000 characters"):
        read(tmp_path, "1" * 3_000_000)
    with pytest.raises(InputError, match="100,000 columns, and the limit is 50,000"):
        read(tmp_path, ("1," * 99_999 + "1\n") * 3)
    for name, megabytes in (("data.npz", 241), ("data.xlsx", 101)):
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
            file.writestr("X.npy", bytes(megabytes * 10**6))
        with pytest.raises(InputError, match=f"more than {megabytes - 1} MB"):
            read_dataset(tmp_path / name, ReadOptions("wage"))


def test_ignore_and_decimal(tmp_path):
    data = read(tmp_path, "a;kind;wage\n1,200;x;2\n3,400;x;4\n", ignore=["kind"], decimal=".")
    assert data.X.tolist() == [[1200], [3400]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",3,", ",,"), r"row 3, column 2 \('dose'\): the value is missing"),
        (
            "\n" + CLEAN.replace(",3,", ",high,"),
            r"row 4, column 2 \('dose'\): 'high' is not a finite number",
        ),
        (CLEAN.replace("-2.5", "NA"), "row 3, column 1 .*missing"),
        (CLEAN.replace(",4", ",inf"), "row 3, column 3 .*'inf'"),
        (CLEAN.replace(",3,4", ",3"), "row 3, column 3 .*missing"),
        (CLEAN.replace(",3,4", ",3,4,5"), "row 3, column 4: the row has 4 cells"),
        (EUROPEAN.replace("6,5", "6.5"), "row 4, column 3 .*decimal mark"),
        ("a;wage\n1,200;2\n3;4\n", "row 2, column 1: '1,200' may have decimals or thousands"),
        (labelled("kind,", ["1,", "a,", "2,"]), r"row 3, column 1 \('kind'\): 'a' is not"),
        (
            labelled("id,", ["a,", "b,", "Total,"]),
            "row 4, column 1: 'Total' looks like a row of totals",
        ),
        (labelled("share,", ["5%,", "6%,", "7%,"]), "row 2, column 1 .*'5%' is not"),
        (CLEAN + "Source: a survey\n", "row 5, column 1"),
        ("1,2,3\n" + CLEAN, "row 1 holds data"),
        ("1,2\n3,4\n", "need a header"),
        (CLEAN.replace("wage", "wages"), "did you mean 'wages'"),
        (CLEAN.replace("dose", "wage"), "both column 2 and column 3"),
        ("wage\n1\n2\n", "no feature"),
        ("a,wage\n", "no data follows"),
        ("", "empty"),
        (pickle.dumps(X), "a pickle, which is never loaded"),
        (b"PK\x03\x04rest", "Excel"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_gives_one_line(tmp_path, content, message):
    with pytest.raises(InputError, match=f"^data.csv: .*{message}") as caught:
        read(tmp_path, content)
    assert "\n" not in str(caught.value)


def test_npz(tmp_path):
    path = tmp_path / "data.npz"
    np.savez(path, X=X, y=Y, names=["a", "b"])
    data = read_dataset(path, ReadOptions())
    assert (data.X.tolist(), data.y.tolist()) == (X, Y)
    assert "'names'" in data.notes[0]
    for arrays, message in (
        ({"X": np.array(X, object), "y": Y}, "never unpickled"),
        ({"X": X, "y": Y[1:]}, "'X' has 3 rows, but the response 'y' has 2"),
        ({"X": X, "y": [1, np.nan, 2]}, "row 2, column 'y': the value is missing"),
    ):
        np.savez(path, **arrays)
        with pytest.raises(InputError, match=message):
            read_dataset(path, ReadOptions())


@pytest.fixture
def plain_text_columns():
    """rdata cannot write the text columns that pandas keeps in Arrow."""
    with pd.option_context("mode.string_storage", "python"):
        yield


def test_r_files(tmp_path, plain_text_columns):
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(wage=Y)
    rdata.write_rds(tmp_path / "frame.rds", frame)
    rdata.write_rda(tmp_path / "frame.RData", {"survey": frame})
    rdata.write_rds(
        tmp_path / "list.rds",
        {"X": np.array(X), "wage": np.array(Y), "fData": pd.DataFrame({"gene": ["a", "b"]})},
    )
    for name in ("frame.rds", "frame.RData", "list.rds"):
        data = read_dataset(tmp_path / name, ReadOptions("wage"))
        assert (data.X.tolist(), data.y.tolist()) == (X, Y)
    rdata.write_rds(tmp_path / "factor.rds", frame.assign(kind=pd.Categorical(["u", "v", "u"])))
    assert read_dataset(tmp_path / "factor.rds", ReadOptions("wage")).names[2:] == [
        "kind=u",
        "kind=v",
    ]


@pytest.mark.parametrize("name", ["data.npz", "data.rds", "data.RData"])
def test_a_damaged_binary_file(tmp_path, name):
    with pytest.raises(InputError, match=f"{name}: this is not"):
        read(tmp_path, b"\x1f\x8b broken", name)


def test_r_integer64_is_read_as_integers():
    bits = np.array([2, -7, np.iinfo(np.int64).min]).view(np.float64)
    np.testing.assert_array_equal(_integer64(bits, {}), [2, -7, np.nan])
