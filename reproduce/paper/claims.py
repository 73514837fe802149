"""The paper's empirical claims, each with the rule that judges it from stored rows."""

from collections.abc import Callable

import pandas as pd
from scipy.stats import gmean

from reproduce.harness.render import digits, scientific
from reproduce.paper.judging import accuracy, prediction, speed
from reproduce.paper.judging.claim import Claim, Rule
from reproduce.paper.judging.speed import printed_times
from reproduce.sources.paper import PRINTED

HALF_THE_VIOLATIONS = "ASR has at most half of SR's violations in total"
RISES = "the ratio rises at every step in p and ends above 1"
SCREENING = "the gain from screening"
CONVERGENCE = "SNCD's convergence for the Huber loss"
LOWEST, HIGHEST, MARK = map(scientific, PRINTED["figure2"].values())


def _not_printed() -> str:
    return "asserted, with no figure"


def _real_data_claims(dataset: str) -> tuple[Claim, Claim]:
    def cells(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[rows["dataset"] == dataset]

    times = PRINTED["table2"][dataset]
    close = Claim(
        "table1",
        f"SNCD is close to the optimum on {dataset}",
        "worst D at most twice the paper's, for each τ",
        accuracy.is_close,
        "SNCD's accuracy on real data",
        lambda: ", ".join(map(scientific, PRINTED["table1"][dataset]["max"])),
        accuracy.has_paths,
        cells=cells,
    )
    fast = Claim(
        "table2",
        f"SNCD is faster than quantreg on {dataset}",
        "at least 2× in the geometric mean over τ",
        accuracy.beats_quantreg,
        "SNCD's lead over quantreg",
        lambda: f"{digits(gmean(times['quantreg']) / gmean(times['hqreg']))}×",
        accuracy.has_times,
        ("ASR", "quantreg"),
        cells,
    )
    return close, fast


def _simulated(statement: str, rule: str, judge: Rule, topic: str) -> Claim:
    return Claim("figure2", statement, rule, judge, topic, _not_printed, accuracy.can_estimate)


def _timed(
    source: str,
    statement: str,
    rule: str,
    judge: Rule,
    topic: str,
    methods: tuple[str, ...],
    needs: Callable[[pd.DataFrame], bool] | None = None,
    cells: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows,
) -> Claim:
    """The paper's figure is the same computation on its printed table, where that has the rows."""
    can_judge = needs or speed.can_compare(*methods)

    def printed() -> str:
        rows = cells(printed_times(source))
        return judge(rows)[0] if can_judge(rows) else _not_printed()

    return Claim(source, statement, rule, judge, topic, printed, can_judge, methods, cells)


def _screening_claims(source: str, loss: str) -> list[Claim]:
    """Those that follow the first, which the paper words differently for the two losses."""
    cells = speed.of_loss(loss.lower())
    return [
        _timed(
            source,
            f"ASR's lead over NVS grows with p ({loss})",
            RISES,
            speed.grows_with_p("NVS", "ASR"),
            f"the growth of screening's gain with p for the {loss} loss",
            ("NVS", "ASR"),
            cells=cells,
        ),
        _timed(
            source,
            f"The adaptive rule has far fewer violations than the strong rule ({loss})",
            HALF_THE_VIOLATIONS,
            speed.fewer_violations,
            "the adaptive rule erring less than the strong rule",
            ("ASR", "SR"),
            speed.counts_violations,
            cells,
        ),
        _timed(
            source,
            f"The adaptive rule costs no speed ({loss})",
            f"ASR takes at most {speed.NO_SLOWER:g}× SR's time in the geometric mean",
            speed.adapting_is_free,
            f"the adaptive rule's speed for the {loss} loss",
            ("ASR", "SR"),
            cells=cells,
        ),
    ]


CLAIMS = (
    *(
        claim
        for pair in zip(*map(_real_data_claims, PRINTED["table1"]), strict=True)
        for claim in pair
    ),
    _simulated(
        f"D lies between {LOWEST} and {HIGHEST}",
        f"{accuracy.ALL_BUT_STRAYS:.1%} of D do",
        accuracy.within_range,
        "the range of D on simulated data",
    ),
    _simulated(
        f"Most D are below {MARK}",
        "their share is above a half",
        accuracy.mostly_small,
        f"most D being below {MARK}",
    ),
    _simulated(
        "D is slightly smaller at τ = 0.5",
        "the median D is least at τ = 0.5",
        accuracy.median_is_best,
        "D being least at the median",
    ),
    _simulated(
        "log D is roughly symmetric",
        f"the skewness of its quartiles is within ±{accuracy.MOST_SKEW:g}, for each τ",
        accuracy.symmetric,
        "the symmetry of log D",
    ),
    _timed(
        "table3",
        "SNCD always converges (Huber, section 2.3.2)",
        "no path diverges, and no λ is unconverged",
        speed.sncd_converges,
        CONVERGENCE,
        ("ASR",),
        speed.counts_convergence,
        speed.of_loss("huber"),
    )._replace(is_universal=True),
    _timed(
        "table3",
        "ASR is much faster than NVS (Huber)",
        "at least 2× in the geometric mean, and faster in every cell",
        speed.screening_pays,
        SCREENING,
        ("NVS", "ASR"),
        cells=speed.of_loss("huber"),
    ),
    *_screening_claims("table3", "Huber"),
    _timed(
        "table3",
        "The strong rule has no violations for least squares",
        "there is none",
        speed.no_violations,
        "the strong rule never erring for least squares",
        ("ASR", "SR"),
        speed.counts_violations,
        speed.of_loss("squared"),
    ),
    _timed(
        "table3",
        "Times rise as γ nears 0",
        "in the geometric mean, γ = 0.1 takes longer than γ = 1, and γ = 0.01 longer still",
        speed.slower_at_small_gamma,
        "the cost of a small γ",
        ("ASR",),
        speed.has_small_gammas,
        speed.of_loss("huber"),
    ),
    _timed(
        "table3",
        "Huber with γ ≥ 1 costs about the same as least squares",
        "at most 1.5× its time in the geometric mean, and 2.5× in every cell",
        speed.huber_near_squares,
        "Huber costing the same as least squares",
        ("ASR",),
        speed.has_large_gammas,
        lambda rows: rows[rows["parameter"] >= 1],
    ),
    _timed(
        "table3",
        "ASR is similar to glmnet except at n = 5000",
        "at most 2× the real glmnet's time, in the geometric mean of the other shapes",
        speed.near_glmnet,
        "a speed like glmnet's",
        ("ASR", "glmnet"),
        cells=lambda rows: rows[(rows["loss"] == "squared") & (rows["n"] != 5000)],
    )._replace(doubt=speed.other_glmnet),
    _timed(
        "table4",
        "SNA costs more than SNCD, increasingly with p",
        RISES,
        speed.grows_with_p("SNA", "NVS"),
        "SNA costing more than SNCD as p grows",
        ("SNA", "NVS"),
    ),
    _timed(
        "table4",
        "SNA diverges at large p and γ = 0.1",
        "on the densest grid it does for some data set in each of those cells, and in no other",
        speed.diverges_where_hard,
        "where SNA diverges",
        ("SNA",),
        speed.counts_divergence,
    ),
    _timed(
        "table4",
        "SNA can fail if the grid is not dense enough",
        "it diverges more often on the coarsest grid than on the densest",
        speed.fails_on_coarse_grids,
        "SNA failing on coarse grids",
        ("SNA",),
        speed.counts_divergence,
    ),
    _timed(
        "table4",
        "SNCD converges in every case of Table 4",
        "no path diverges, and no λ is unconverged",
        speed.sncd_converges,
        CONVERGENCE,
        ("NVS",),
        speed.counts_convergence,
    )._replace(is_universal=True),
    _timed(
        "table5",
        "ASR is considerably faster than NVS beyond p = 100 (quantile)",
        "at least 2× in every such cell",
        speed.screening_pays_in_every_cell,
        SCREENING,
        ("NVS", "ASR"),
        cells=lambda rows: rows[rows["p"] > 100],
    ),
    *_screening_claims("table5", "quantile"),
    Claim(
        "table6",
        "Robust losses predict better",
        "Huber IQR/10 and the median have the two lowest MAPE of the 7 models",
        prediction.robust_predicts_better,
        "robust losses predicting BRCA1 better",
        lambda: prediction.robust_predicts_better(prediction.printed_means())[0],
    ),
    Claim(
        "table6",
        "τ = 0.75 has the least QPE",
        "it has the least mean QPE of the 7 models",
        prediction.upper_quartile_wins,
        "τ = 0.75 predicting best",
        lambda: prediction.upper_quartile_wins(prediction.printed_means())[0],
        caveat="QPE scores each model by its own loss, so it cannot rank them.",
    ),
    Claim(
        "table7",
        "Robust losses select more genes consistently",
        "Huber IQR/10 and τ = 0.75 both have more frequent genes than least squares",
        prediction.steadier_selection,
        "robust losses selecting genes more steadily",
        lambda: "{1} and {2} against {0}".format(*map(len, PRINTED["table7"].values())),
    ),
)
