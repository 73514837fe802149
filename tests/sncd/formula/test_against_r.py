"""The rows that a formula uses and the space that its columns span are R's.

`--formulas 300` asks R about ten formulas for each of 300 real tables, and rewrites the stored sample.
"""

import json
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from reproduce.sources.datasets import DataUnavailableError
from reproduce.sources.tables import load, table_names
from tests.sncd.formula import generated

SAMPLE = Path(__file__).with_name("from_r.jsonl")
FORMULAS_PER_TABLE, SAMPLED_TABLES = 10, 30
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@cache
def table(name):
    try:
        return generated.usable(load(name))
    except DataUnavailableError:
        return None


def ours(name, formula):
    return generated.fingerprint(*generated.our_matrix(formula, table(name)))


def test_a_stored_sample_of_formulas_agrees_with_r():
    cases = [json.loads(line) for line in SAMPLE.read_text("utf-8").splitlines()]
    assert len(cases) > 250
    assert [case for case in cases if not generated.is_same(ours(*case[:2]), case[2])] == []


def choose_tables(rng, count):
    """Half of them have missing values."""
    chosen = {True: [], False: []}
    for name in map(str, rng.permutation(table_names())):
        if min(map(len, chosen.values())) >= count // 2:
            break
        if table(name) is not None:
            chosen[bool(table(name).isna().any(axis=None))].append(name)
    return [name for pair in zip(*chosen.values(), strict=False) for name in pair][:count]


def test_generated_formulas_agree_with_r(request, tmp_path):
    if not (count := request.config.getoption("--formulas")):
        pytest.skip("needs R, and --formulas")
    rng = np.random.default_rng(0)
    names = choose_tables(rng, count)
    cases = [
        (name, *generated.random_formula(rng, table(name)))
        for name in names
        for _ in range(FORMULAS_PER_TABLE)
    ]
    answers = generated.in_r([(table(name), theirs) for name, _, theirs in cases], tmp_path)
    outcomes, wrong, sample = Counter(), [], []
    for (name, formula, _), theirs in zip(cases, answers, strict=True):
        if not any(theirs):
            outcomes["R gives no finite matrix"] += 1
            continue
        try:
            found = ours(name, formula)
        except ValueError as error:
            wrong.append((name, formula, str(error)))
            continue
        matches = [each is not None and generated.is_same(found, each) for each in theirs]
        if not any(matches):
            wrong.append((name, formula, found, theirs[0], theirs[-1]))
            continue
        outcomes[generated.DIFFERENCES[matches.index(True)]] += 1
        if name in names[:SAMPLED_TABLES]:
            sample.append(json.dumps([name, formula, theirs[matches.index(True)]]))
    print(f"{len(cases)} formulas on {len(names)} tables, by their difference from R: {outcomes}")
    assert wrong == [], "\n".join(map(str, wrong))
    assert outcomes["none"] > 0.7 * len(cases)
    SAMPLE.write_text("\n".join(sample) + "\n", "utf-8")
