"""The exact solver on seeded degenerate problems, with each of its methods forced in turn.

`--problems 20000` gives the long version.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import sncd
from baselines import SolverError
from tests.forcing import FORCED
from tests.problems import Case, awkward_case, bounded_case, excess, excesses, grouped_case

BATCH, USUAL_COUNT = 100, 400
# Collinear columns that let β run away, a perfect null fit, and too few rows in view.
HARD_CASES = np.load(Path(__file__).with_name("hard_cases.npz"))
HARD_SETTINGS = json.loads(HARD_CASES["cases"].item())


def pytest_generate_tests(metafunc):
    if "first_seed" in metafunc.fixturenames:
        asked = metafunc.config.getoption("problems")
        first, *later = range(0, asked or USUAL_COUNT, BATCH)
        marks = () if asked else pytest.mark.slow
        metafunc.parametrize("first_seed", [first, *(pytest.param(s, marks=marks) for s in later)])


def check(seed, draw=awkward_case):
    """Require a certificate and no excess of each method. Return whether the reference got as low."""
    case = draw(seed)
    path = case.fit()
    paths = {"default": path} | {name: fit(case, path) for name, fit in FORCED.items()}
    for name, found in paths.items():
        assert found is None or found.gaps.max() <= 1e-9, (seed, name, case.kinds)
    try:
        above = excesses(case.X, case.y, {k: v for k, v in paths.items() if v}, **case.options)
    except SolverError:
        return False
    for name, values in above.items():
        assert values.max() <= 1e-8, (seed, name, case.kinds)
    return above["default"].min() >= -1e-8


def test_degenerate_problems_are_solved_and_certified(first_seed):
    n_agreeing = sum(check(seed) for seed in range(first_seed, first_seed + BATCH))
    print(f"{n_agreeing} of {BATCH} agree to 1e-8; on the rest the reference failed or was higher")
    assert n_agreeing >= 0.9 * BATCH


def test_a_diverged_point_whose_rounding_overflows_gets_no_certificate():
    assert check(17339)


def test_bounded_problems_are_too(first_seed):
    seeds = range(first_seed, first_seed + BATCH, 2)
    assert sum(check(seed, bounded_case) for seed in seeds) >= 0.9 * len(seeds)


def test_grouped_problems_are_too(first_seed, request):
    step = 1 if request.config.getoption("problems") > 1000 else 3
    seeds = range(first_seed, first_seed + BATCH, step)
    assert sum(check(seed, grouped_case) for seed in seeds) >= 0.8 * len(seeds)


def test_seeds_on_which_a_group_step_passed_the_last_row():
    assert sum(check(seed, grouped_case) for seed in (187, 198)) >= 1


@pytest.mark.parametrize("seed", [11560, 13710, 16283])
def test_seeds_on_which_the_band_left_a_perfect_fit_uncertified(seed):
    assert check(seed)


@pytest.mark.parametrize("seed", [2443, 5481, 8452])
def test_seeds_on_which_the_primal_dual_steps_overflowed(seed):
    assert check(seed)


def test_a_seed_on_which_unpenalized_collinear_columns_ran_away_from_their_bound():
    assert check(9346, bounded_case)


@pytest.mark.parametrize("seed", [3174, 4652])
def test_seeds_on_which_a_barrier_pushed_coefficients_far_from_their_bound(seed):
    check(seed, bounded_case)  # the reference ends higher than we do
    case = bounded_case(seed)
    assert np.abs(FORCED["interior"](case, case.fit()).coefs).max() < 100


def test_a_seed_on_which_a_band_of_one_row_gave_huge_coefficients():
    assert check(1754, bounded_case)


def test_a_seed_on_which_the_simplex_method_handed_over_a_useless_point():
    assert check(1039, grouped_case)


def test_a_seed_on_which_the_quadratic_model_became_singular():
    assert check(14249)


@pytest.mark.parametrize("index", range(len(HARD_SETTINGS)))
def test_hard_cases(index):
    stored = HARD_SETTINGS[index]
    loss = getattr(sncd, stored["loss"])(**stored["parameters"])
    X, y = HARD_CASES[f"X{index}"], HARD_CASES[f"y{index}"]
    case = Case(X, y, loss, stored["options"], stored["as_sparse"], stored["kinds"])
    assert case.fit().gaps.max() <= 1e-9


@pytest.mark.filterwarnings("ignore::sncd.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"max_iter": 1},
        {"solver": "sncd"},
        {"solver": "sncd", "max_iter": 2},
        {"solver": "sna", "tol": 0.3},
    ],
    ids=str,
)
def test_certificate_never_understates_the_excess(options):
    n_inexact = n_unjudged = 0
    for seed in range(150):
        case = awkward_case(seed)
        if options.get("solver") == "sna" and not isinstance(case.loss, sncd.Huber):
            case.loss = sncd.Huber(3 * case.kinds[-1])
        path = case.fit(**options)
        if len(path.lambdas) == 0:
            continue
        try:
            above = excess(case.X, case.y, path, **case.options)
        except SolverError:
            n_unjudged += 1
            continue
        above = np.maximum(above, 0)
        assert (path.gaps >= above / (1 + above) - 1e-10).all(), (seed, case.kinds)
        n_inexact += (above > 1e-7).any()
    assert n_inexact >= 10
    assert n_unjudged <= 5
