"""Files written by 0.1.0 (74f905f), 0.2.0 (512739a), 0.3.0 (d48ee2e) and 0.4.0 (3db916e) open whole."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, clone

from baselines import objective
from reproduce.benchmark.stored_rows import current_rows
from reproduce.cli import main
from reproduce.harness.results import read_result
from reproduce.paper.figure2.unfinished import UnfinishedFit
from reproduce.sources.designs import accuracy_design
from tests.problems import model_of
from tests.reproduce.paper.test_unfinished import fit as fit_with_checkpoint

RELEASED = Path(__file__).with_name("released")
STUDY = ["figure2", "--datasets", "3", "--max-size", "20"]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # scikit-learn's version differs


def load(version):
    return pickle.loads((RELEASED / f"fits-v{version}.pickle").read_bytes())


@pytest.fixture(params=[1, 2, 3, 4])
def stored(request):
    return load(request.param)


def test_pickled_fits_predict_as_they_did_and_pickle_again(stored):
    assert len(stored["fits"]) >= 8
    for name, fit in stored["fits"].items():
        for version in (fit, pickle.loads(pickle.dumps(fit))):
            np.testing.assert_allclose(version.predict(stored["X"]), stored["predictions"][name])
        assert repr(fit)


def test_a_pickled_cross_validation_keeps_its_choices(stored):
    cv = stored["fits"]["cv"]
    assert (cv.lambda_min, cv.lambda_1se) == stored["choices"]
    assert cv.plot().lines


def test_pickled_estimators_refit(stored):
    for fit in stored["fits"].values():
        if isinstance(fit, BaseEstimator):
            assert clone(fit).fit(stored["X"], stored["y"]).coef_.shape == fit.coef_.shape


def test_a_pickled_path_still_selects_and_a_certificate_keeps_its_excess():
    stored = load(2)
    assert stored["fits"]["path"].select() == stored["selected"]
    assert stored["fits"]["net"].select() in stored["fits"]["net"].lambdas
    np.testing.assert_array_equal(stored["certificate"].excess, stored["excess"])
    assert "excess" in repr(stored["certificate"])


def test_pickled_fits_by_group_keep_their_coefficients():
    stored = load(4)
    np.testing.assert_array_equal(stored["many"].coefs, stored["many_coefs"])
    assert len(stored["many"].to_frame()) == 2


@pytest.mark.parametrize(("format_version", "n_fits", "df"), [(3, 11, (12, 168)), (4, 8, (4, 356))])
def test_pickled_regressions_predict_as_they_did_and_pickle_again(format_version, n_fits, df):
    stored = pickle.loads((RELEASED / f"regressions-v{format_version}.pickle").read_bytes())
    assert len(stored["fits"]) == n_fits
    for name, fit in stored["fits"].items():
        for version in (fit, pickle.loads(pickle.dumps(fit))):
            predicted = version.predict(stored["new_data"][name])
            np.testing.assert_allclose(predicted, stored["predictions"][name], err_msg=name)
            np.testing.assert_allclose(version.bse, stored["errors"][name], err_msg=name)
            assert version.summary().as_text() == stored["summaries"][name]
    assert stored["fits"]["several"].test_equal_slopes().df == df


@pytest.fixture(params=["as stored", "pickled again"])
def every_type(request):
    stored = pickle.loads((RELEASED / "every-type-v4.pickle").read_bytes())
    return stored if request.param == "as stored" else pickle.loads(pickle.dumps(stored))


def test_every_type_of_penalized_fit_predicts_and_selects_as_it_did(every_type):
    fits = every_type["fits"]
    new = pd.DataFrame(every_type["table"]).head(12)
    for name, expected in every_type["predictions"].items():
        np.testing.assert_allclose(fits[name].predict(every_type["X"]), expected, err_msg=name)
    for name, expected in every_type["formula_predictions"].items():
        np.testing.assert_allclose(every_type["formula_fits"][name].predict(new), expected)
    for name, expected in every_type["criteria"].items():
        np.testing.assert_allclose(fits[name].criterion(), expected, err_msg=name)
    assert (fits["cv"].lambda_min, fits["cv"].lambda_1se) == every_type["choices"]
    np.testing.assert_array_equal(every_type["certificate"].excess, every_type["excess"])
    np.testing.assert_array_equal(every_type["many"].to_frame(), every_type["many_table"])


def test_every_type_of_regression_keeps_its_errors(every_type):
    new = pd.DataFrame(every_type["table"]).head(12)
    for name, fit in every_type["regressions"].items():
        np.testing.assert_allclose(fit.predict(new), every_type["regression_predictions"][name])
        np.testing.assert_allclose(fit.conf_int(), every_type["intervals"][name], err_msg=name)
        assert fit.summary().as_text() == every_type["summaries"][name]
    several = every_type["regressions"]["nid"]
    for prediction in (every_type["prediction"], several.get_prediction(new)):
        np.testing.assert_allclose(prediction.summary_frame(), every_type["prediction_table"])
    statistic, pvalue, df = every_type["wald_values"]
    for test in (every_type["wald_test"], several.test_equal_slopes()):
        assert (test.statistic, test.pvalue) == pytest.approx((statistic, pvalue))
        assert test.df == df
    assert every_type["summary"].as_text() == every_type["summaries"]["rlm"]


@pytest.mark.filterwarnings("ignore::sncd.ConvergenceWarning")
@pytest.mark.parametrize("name", ["unfinished-v1.npz", "unfinished-0.4.0.npz"])
def test_an_unfinished_fit_goes_on(name, tmp_path):
    checkpoint = UnfinishedFit(Path(shutil.copy(RELEASED / name, tmp_path)))
    resumed, whole = fit_with_checkpoint(checkpoint)[0], fit_with_checkpoint(None)[0]
    assert checkpoint.earlier_seconds > 0
    with np.load(RELEASED / name) as saved:
        step = int(saved["step"])
        np.testing.assert_array_equal(resumed.coefs[:step], saved["out.coefs"][:step])
    # Sweeps that are cut short magnify each processor's own rounding, so compare the objectives.
    X, y = accuracy_design(np.random.default_rng(0), 30, 60, 0.3)
    values = (objective(X, y, model_of(X, path), path.lambdas, path) for path in (resumed, whole))
    assert 0 < step < len(resumed.lambdas)
    np.testing.assert_allclose(*values, rtol=0.02)


def test_a_pickle_from_a_later_format_is_refused(stored, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sncd.output.pickles.FORMAT_VERSION", 99)
        later = pickle.dumps(stored["fits"]["path"])
    with pytest.raises(ValueError, match="format version 99: upgrade"):
        pickle.loads(later)


def test_a_result_file_is_redrawn(tmp_path):
    shutil.copytree(RELEASED / "out" / "results", tmp_path / "results")
    assert main([*STUDY, "--redraw", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "figures" / "figure2.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "release"),
    [
        ("peers", "0.1.0"),
        ("peers", "0.2.0"),
        ("peers", "0.3.0"),
        ("coverage", "0.3.0"),
        ("benchmark", "0.4.0"),
    ],
)
def test_the_rows_of_a_benchmark_are_redrawn(command, release, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # for speed
    shutil.copytree(RELEASED / f"results-{release}", tmp_path / "results")
    misses_a_target = command == "coverage"  # that release's rlm covered too seldom
    assert main([command, "--redraw", "--out", str(tmp_path)]) == misses_a_target
    assert "| ---" in (tmp_path / "results" / f"{command}.md").read_text("utf-8")


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0"])
def test_every_measurement_of_peers_keeps_a_line_of_its_own(release):
    for file in (RELEASED / f"results-{release}").glob("*.csv"):
        if file.stem in ("peers", "shapes", "groups"):
            old = read_result(file)
            rows = current_rows(old).dropna(subset="seconds")
            assert rows["seconds"].tolist() == old.rows["seconds"].dropna().tolist()
            assert not rows.duplicated(["case", "solver", "tol"]).any()


def test_checkpoints_are_resumed(tmp_path, capsys):
    shutil.copytree(RELEASED / "out" / "checkpoints", tmp_path / "checkpoints")
    assert main([*STUDY, "--jobs", "1", "--out", str(tmp_path)]) == 0
    assert "3/3 units already saved" in capsys.readouterr().err
    rows, expected = (
        read_result(o / "results" / "figure2.csv").rows for o in (tmp_path, RELEASED / "out")
    )
    assert rows.equals(expected)
