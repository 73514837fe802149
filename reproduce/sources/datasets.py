"""The paper's real data: shipped, found in SNCD_DATA, or downloaded once and checksummed."""

import gzip
import os
import time
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pooch

from reproduce.errors import InputError
from reproduce.sources.readers import Dataset, ReadOptions, read_dataset

N_RIBOFLAVIN_GENES = 1000
RIBOFLAVIN_SHAPE = (71, 4088)
R_REALS = b"\x0e"  # the type byte of a numeric vector, which its length follows
DOWNLOAD_TIMEOUT = 30
RETRY_SECONDS = (1, 4, 15)
PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


class Remote(NamedTuple):
    name: str
    url: str
    sha256: str
    second_source: "Remote | None" = None


RIBOFLAVIN = Remote(
    "riboflavin.RData",
    "https://raw.githubusercontent.com/cran/hdi/3eb71fb52b3c0f5213b1283d5f0317b91f6a133a/data/riboflavin.RData",
    "ff5c2257a46367992cfb329041ffb5fef77663761811fef8c55043c274d8d2c5",
    Remote(
        "riboflavin.rda",
        "https://raw.githubusercontent.com/cran/qut/985776919059aa2586361d4da915213bd5917a4c/data/riboflavin.rda",
        "471fba131cd28b65ebac839d43239d93cba52df1985b673acdd50d551ac9b25f",
    ),
)
BRCA1 = Remote(
    "brca1.rds",
    "https://github.com/IowaBiostat/data-sets/raw/a91e56ce3ddddc1e3cc99d73b8105ae6b672d3e0/brca1/brca1.rds",
    "fef18f989a5599cf303ebd8cfaa72f611b07de700abb60832a221786f6350fe3",
)


class DataUnavailableError(InputError):
    """A file could not be had. The message says how to get it."""


def locate(remote: Remote) -> Path:
    """If the second source fails too, the error is the first's."""
    try:
        return _locate_one(remote)
    except DataUnavailableError:
        if remote.second_source is not None:
            with suppress(DataUnavailableError):
                return locate(remote.second_source)
        raise


def _download(remote: Remote, folder: Path) -> Path:
    downloader = pooch.HTTPDownloader(timeout=DOWNLOAD_TIMEOUT)
    fetch = partial(
        pooch.retrieve,
        remote.url,
        f"sha256:{remote.sha256}",
        remote.name,
        folder,
        downloader=downloader,
    )
    for wait in RETRY_SECONDS:
        try:
            return Path(fetch())
        except OSError as error:
            if _status(error) not in PASSING_STATUSES:
                raise
            time.sleep(wait)
    return Path(fetch())


def _status(error: OSError) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


def _locate_one(remote: Remote) -> Path:
    folder = os.environ.get("SNCD_DATA")
    if folder and (local := Path(folder, remote.name)).exists():
        if pooch.file_hash(local) != remote.sha256:
            raise InputError(
                f"{local} does not have the sha256 {remote.sha256}: replace it from {remote.url}"
            )
        return local
    cached = pooch.os_cache("sncd") / remote.name
    advice = f"download {remote.url} into a folder and set SNCD_DATA to that folder"
    if os.environ.get("SNCD_OFFLINE") and not (
        cached.exists() and pooch.file_hash(cached) == remote.sha256
    ):
        raise DataUnavailableError(f"{remote.name} is not here and SNCD_OFFLINE is set; {advice}")
    try:
        return _download(remote, cached.parent)
    except OSError as error:
        cause = f"HTTP status {_status(error)}" if _status(error) else type(error).__name__
        raise DataUnavailableError(
            f"{remote.name} could not be downloaded ({cause}); {advice}"
        ) from error
    except ValueError as error:
        raise DataUnavailableError(
            f"the download of {remote.name} had the wrong checksum; {advice}"
        ) from error


def load_gdp() -> Dataset:
    """Return the 161 × 13 growth data of Barro and Lee."""
    return read_dataset(Path(__file__).parents[1] / "data" / "barro.csv", ReadOptions("y.net"))


def load_riboflavin() -> Dataset:
    """Return the 1000 genes of largest variance, as in section 5.1."""
    return _most_variable_genes(locate(RIBOFLAVIN))


@cache
def _most_variable_genes(path: Path) -> Dataset:
    data = (
        _read_second_source(path) if path.suffix == ".rda" else read_dataset(path, ReadOptions("y"))
    )
    kept = np.sort(np.argsort(-data.X.var(axis=0), kind="stable")[:N_RIBOFLAVIN_GENES])
    return data._replace(
        X=np.ascontiguousarray(data.X[:, kept]), names=[data.names[j] for j in kept]
    )


def _read_second_source(path: Path) -> Dataset:
    """It also holds an R function, which rdata cannot parse. Its checksum fixes its layout."""
    raw = gzip.decompress(path.read_bytes())
    n, p = RIBOFLAVIN_SHAPE

    def reals(count: int, start: int) -> tuple[np.ndarray, int]:
        begin = raw.index(R_REALS + count.to_bytes(4, "big"), start) + 5
        return np.frombuffer(raw, ">f8", count, begin).astype(np.float64), begin + 8 * count

    x, end = reals(n * p, 0)
    return Dataset(x.reshape(p, n).T, reals(n, end)[0], [f"x{j + 1}" for j in range(p)], [])


REAL_DATA = {"GDP": load_gdp, "Riboflavin": load_riboflavin}
