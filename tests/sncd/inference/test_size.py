"""What cannot fit is refused from its counts, before any column is built."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import sncd


def levels(n, **counts):
    rng = np.random.default_rng(0)
    columns = {name: rng.permutation(n) % count for name, count in counts.items()}
    return pd.DataFrame(columns).astype("category").assign(y=rng.standard_normal(n))


@pytest.fixture
def builds_nothing(monkeypatch):
    monkeypatch.delattr("sncd.inference.design.design_matrix")
    monkeypatch.delattr("sncd.inference.design.column_names")


@pytest.mark.usefixtures("builds_nothing")
@pytest.mark.parametrize("fit", [sncd.quantreg, sncd.rlm])
@pytest.mark.parametrize(
    ("formula", "n", "counts", "message"),
    [
        ("y ~ a:b:c", 3000, dict.fromkeys("abc", 300), "27000000 coefficients.*300 levels"),
        ("y ~ a*b*c*d", 5000, dict.fromkeys("abcd", 14), "38416 coefficients"),
        ("y ~ a + b", 5000, {"a": 5000, "b": 2}, "'a' is categorical, with 5,000 levels"),
        (
            "y ~ worker + firm",
            100_000,
            {"worker": 30_000, "firm": 25_000},
            "firm has 24999 columns",
        ),
        ("y ~ .^30", 100, {f"v{j}": 2 for j in range(40)}, "too many terms"),
        (
            "y ~ " + ":".join(f"v{j}" for j in range(40)),
            100,
            {f"v{j}": 2 for j in range(40)},
            "at least",
        ),
    ],
)
def test_a_formula_that_is_too_large_is_refused(fit, formula, n, counts, message):
    with pytest.raises(ValueError, match=message):
        fit(formula, levels(n, **counts))


@pytest.mark.usefixtures("builds_nothing")
@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a", {"tau": np.arange(1, 1000) / 1000}, "999 quantiles to 50,000 rows"),
        ("y ~ a", {"se": "boot", "n_boot": 10**8}, "100,000,000 draws"),
        ("y ~ a + b:x + c:x", {}, "a fit of 382 columns.*b:x has 190 columns"),
        ("y ~ bs(x, df=2000)", {}, "a basis of 2,000 columns"),
    ],
)
def test_a_fit_beyond_the_memory_is_refused(formula, options, message, monkeypatch):
    monkeypatch.setattr("sncd.inputs.memory.memory_limit", lambda: 5e8)
    with pytest.raises(MemoryError, match=message):
        sncd.quantreg(formula, levels(50_000, a=3, b=190, c=190).assign(x=range(50_000)), **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_covariance_of_many_quantiles_is_formed_only_when_asked_for(monkeypatch):
    monkeypatch.setattr("sncd.inputs.memory.memory_limit", lambda: 2e8)
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((300, 25))).rename(
        columns={0: "y"}
    )
    fit = sncd.quantreg("y ~ .", data, np.arange(1, 200) / 200, se="ker")
    np.testing.assert_allclose(fit.bse[0.505], sncd.quantreg("y ~ .", data, 0.505, se="ker").bse)
    for ask in (fit.cov_params, fit.test_equal_slopes):
        with pytest.raises(MemoryError, match="joint covariance of 4,975 coefficients"):
            ask()


UNDER_A_LIMIT = """
import resource, numpy as np, sncd.inference.regression
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9, resource.RLIM_INFINITY))
rows = np.arange(100_000)
sncd.quantreg("y ~ C(a) + C(b)", {"y": rows, "a": rows % 10_007, "b": rows % 8_009})
"""


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v")
def test_a_limit_on_the_address_space_counts():
    done = subprocess.run([sys.executable, "-c", UNDER_A_LIMIT], capture_output=True, text=True)
    assert "MemoryError: a fit of 18,015 columns to 100,000 rows needs" in done.stderr
