"""Each installed rival solves the problem that we score it on."""

from contextlib import closing

import pytest

from baselines._running.process import NOT_INSTALLED, OK
from baselines._running.runner import Handover, Runner
from reproduce.benchmark.case import Case, Judge
from reproduce.benchmark.standard_cases import LOSSES, WORKS, standard_cases
from reproduce.harness.experiment import Settings
from reproduce.harness.solvers import usual

PARAMETERS = {"quantile": 0.3, "huber": 0.7, "squared": None}
PATH = {"n_lambdas": 30, "lambda_min_ratio": 0.1}
KINDS = [
    {"data": "independent:600x4", **PATH},
    {"data": "independent:600x4", "l1_ratio": 0.4, **PATH},
    {"data": "grouped:600x10", "is_grouped": True, **PATH},
    {"data": "independent:2100x3", "lam": 0.0},
    {"data": "independent:2100x3", "lam": 0.02},
    {"data": "text:300x40", "lam": 0.02},
    {"data": "independent:300x3", "lam": 0.0, "sample_size": 100, "stride": 90},
    {"data": "independent:900x3", "lam": 0.0, "n_quantiles": 3},
    {"data": "independent:300x4", "l1_ratio": 0.0, "lam": 0.1, "fit_intercept": False},
]
# These smooth the loss or stop early.
ROUGH = dict.fromkeys(["conquer narrow", "hrqglas", "rqPen", "hqreg", "SNCD-ASR", "hdqr"], 5e-3)
ROUGH |= {"polars-statistics": 1e-3, "statsmodels": 1e-4}
ROUGH |= {"conquer": 0.05}  # its own bandwidth, which is wide for few rows


@pytest.mark.slow
@pytest.mark.parametrize("solver", usual(), ids=lambda solver: solver.name)
def test_a_solver_comes_close_to_the_optimum_of_every_kind_that_it_takes(solver):
    cases = [
        Case(loss=loss, parameter=PARAMETERS[loss], **kind)
        for kind in KINDS
        for loss in LOSSES
        if (loss == "quantile" or "n_quantiles" not in kind)
    ]
    excesses = {}
    with closing(Runner(solver)) as runner:
        if runner.process.handshake.status == NOT_INSTALLED:
            pytest.skip(runner.process.handshake.message)
        tol = solver.tolerances[-1] if runner.process.has_tol and solver.tolerances else None
        for case in cases:
            if not solver.why_not(problem := case.problem(Settings(), 0)):
                with closing(Handover(problem)) as given:
                    reply = runner.solve(given, tol, 600, seed=1)
                assert reply.status == OK, (case.name, reply.message)
                excesses[case.name] = Judge(problem).worst_and_median(reply.answer)[0]
    assert min(excesses.values()) > -1e-12
    limit = ROUGH.get(solver.name) or ROUGH.get(solver.name.split()[0], 1e-6)
    assert max(excesses.values()) < limit, excesses


@pytest.mark.parametrize("is_quick", [True, False])
def test_each_standard_case_has_its_own_name(is_quick):
    cases = standard_cases(is_quick)
    assert len({case.name for case in cases}) == len(cases)


def test_the_headline_has_a_place_for_each_kind_of_work_and_cases_for_each_place():
    assert {case.work for case in standard_cases(False) if case.work} == set(WORKS)
