import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sncd
from tests.problems import regression

X, y = regression(40, 4)
NAMES = ["_first", r"cost $\x$", "intercept", "γ"]


@pytest.fixture(scope="module")
def path():
    return sncd.fit_path(
        pd.DataFrame(X, columns=NAMES), y, sncd.Huber(1.0), lambdas=[0.5, 0.1, 0.01, 0]
    )


def test_predict(path):
    np.testing.assert_allclose(path.predict(X), X @ path.coefs.T + path.intercepts)
    np.testing.assert_allclose(path.predict(X, 0.1), path.predict(X)[:, 1])


@pytest.mark.parametrize("lam", [0.2, 9.0, 1e-20])
def test_a_lambda_off_the_grid_is_never_clamped(path, lam):
    with pytest.raises(ValueError, match="is not on this path"):
        path.predict(X, lam)


def test_predict_checks_its_columns(path):
    with pytest.raises(ValueError, match="X has 3 columns"):
        path.predict(X[:, :3])
    with pytest.raises(ValueError, match="'γ' as column 0"):
        path.predict(pd.DataFrame(X, columns=NAMES[::-1]))
    with pytest.raises(ValueError, match="NaN at row 0, column 0"):
        path.predict(X * np.nan)


def test_frame_keeps_names(path):
    frame = path.to_frame()
    assert list(frame.columns) == ["intercept_", *NAMES]
    np.testing.assert_array_equal(frame.loc[0.01], [path.intercepts[2], *path.coefs[2]])


def test_repr_and_pickle(path):
    assert repr(pickle.loads(pickle.dumps(path))) == repr(path)
    assert repr(path).startswith(
        "Path(Huber(gamma=1.0), l1_ratio=1, solver='auto'; 4 λ from 0.5 to 0;"
    )
    assert len(repr(path)) < 130


def test_plot_draws_the_coefficients_and_shows_names_as_text(path):
    ax = Figure().subplots()
    assert path.plot(ax) is ax
    ax.figure.savefig(io.BytesIO())
    assert sorted(text.get_text() for text in ax.get_legend().get_texts()) == sorted(NAMES)
    drawn = sorted(line.get_ydata()[-1] for line in ax.lines[1:])
    assert drawn == sorted(path.coefs[-1])
    assert len(path.plot(n_labels=1).get_legend().get_texts()) == 1
