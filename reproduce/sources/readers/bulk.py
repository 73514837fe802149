"""Parse the body of a long, regular text table with pandas, once its dialect is known."""

import io
import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from reproduce.sources.readers.cells import Column
from reproduce.sources.readers.labels import _trim


def parse_in_bulk(
    text: str,
    delimiter: str,
    decimal: str,
    names: list[str],
    first_row: int,
    *,
    as_text: Collection[int] = (),
) -> list[Column] | None:
    """Return None unless every line from `first_row` on is one full row, so that numbers hold.

    A column that is not plainly numeric comes back as text, for the careful reader.
    """
    raw = text.rstrip("\r\n").encode()
    options = {"sep": delimiter, "header": None, "skiprows": first_row - 1, "na_filter": False}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about mixed columns, which are read again as text
            table = pd.read_csv(
                io.BytesIO(raw), decimal=decimal, float_precision="round_trip", **options
            )
    except ValueError:
        return None
    if table.shape != (raw.count(b"\n") + 2 - first_row, len(names)):
        return None
    odd = [j for j in table if table[j].dtype.kind not in "biuf" or not np.isfinite(table[j]).all()]
    if len(odd) == len(names):  # as when rows of empty cells lie among the others
        return None
    odd = sorted({*odd, *as_text})
    texts = (
        pd.read_csv(io.BytesIO(raw), usecols=odd, dtype=str, skipinitialspace=True, **options)
        if odd
        else {}
    )
    return [
        Column(
            name,
            j + 1,
            list(map(_trim, texts[j].fillna(""))) if j in odd else table[j].to_numpy(),
        )
        for j, name in enumerate(names)
    ]
