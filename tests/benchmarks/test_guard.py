import itertools
import json

import pytest

from tests.benchmarks import paired
from tests.benchmarks.guard import ATTEMPTS, BASELINE, check, expected_on, refreshed
from tests.benchmarks.test_timings import CASES

USUAL = {"time": 2.0, "steps": 100, "full_scans": 5.0}


def replay(*attempts):
    asked = []

    def measure(cases):
        asked.append(cases)
        return attempts[min(len(asked), len(attempts)) - 1]

    return measure, asked


def test_a_noisy_case_is_retried_alone_and_passes():
    measure, asked = replay({"a": USUAL, "b": USUAL | {"time": 9.0}}, {"b": USUAL})
    assert check({"a": USUAL, "b": USUAL}, measure)
    assert asked == [(), ("b",)]


@pytest.mark.parametrize("change", [{"time": 4.0}, {"steps": 130}, {"full_scans": 7.0}], ids=str)
def test_a_lasting_regression_fails(change):
    measure, asked = replay({"a": USUAL | change})
    assert not check({"a": USUAL}, measure)
    assert len(asked) == ATTEMPTS


def test_a_case_without_a_baseline_fails():
    assert not check({}, replay({"a": USUAL})[0])


def test_each_hardware_keeps_its_own_times_and_any_other_gets_the_slowest():
    stored = {"format_version": 1, "cases": {"a": USUAL}}
    assert expected_on("any", stored) == {"a": USUAL}
    for hardware, time in (("slow", 5.0), ("quick", 2.0)):
        stored = refreshed(hardware, stored, [{"a": USUAL | {"time": time}}])
    times = [expected_on(name, stored)["a"]["time"] for name in ("quick", "slow", "other")]
    assert times == [2.0, 5.0, 5.0]


def test_the_baseline_covers_the_suite():
    assert set(json.loads(BASELINE.read_text())["cases"]) == set(CASES)


@pytest.mark.parametrize(("slowdown", "passes"), [(1.0, True), (1.25, False)])
def test_paired_timing_sees_through_drift_and_spikes(slowdown, passes):
    calls = itertools.count()

    def timer(factor):
        def seconds(case):
            call = next(calls)
            return factor * (1 + call / 100) * (3 if call % 7 == 0 else 1)

        return seconds

    assert paired.check(timer(1), timer(slowdown), ["a"]) == passes
