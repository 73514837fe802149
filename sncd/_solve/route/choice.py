"""The one choice of method. Each bids the work that it expects, corrected by its record so far."""

import math
from collections.abc import Callable

from sncd._kernels import work
from sncd._solve.methods.base import Method
from sncd._solve.methods.outlook import Outlook, Position
from sncd._solve.route.prices import BIASES

GRACE = 1.4  # times the next bid that a leader may spend, since stopping wastes what it has done
MEMORY = 0.5  # the weight of a method's record when it runs again
FADING = 0.05  # the weight against that record of the work that others have done since,
SCOPE = 0.5  # and of the work now predicted, since a short run says little about a long one

# From the bids by name and the level: who leads, and how much work it may spend on one λ.
Choose = Callable[[dict[str, float], float], tuple[str, float]]


def cheapest(bids: dict[str, float], level: float) -> tuple[str, float]:
    """The leader stops soon after it has spent what the next best would, which bounds a wrong choice."""
    leader, *others = sorted(bids, key=bids.__getitem__)
    return leader, GRACE * bids[others[0]] if others else math.inf


def forced(name: str) -> Choose:
    """Let one method solve every λ that it can. Others make the null fit, and take what it fails on."""

    def choose(bids: dict[str, float], level: float) -> tuple[str, float]:
        return (name, math.inf) if name in bids and level < math.inf else cheapest(bids, level)

    return choose


class Bidder:
    """A method, with what it has spent beside what it predicted."""

    def __init__(self, method: Method, meter: work.Meter) -> None:
        self.method, self._meter, self._bias = method, meter, BIASES.get(method.name, 1.0)
        self.least = method.least_calls * meter.prices[work.CALL]
        self.on_this_lambda = 0.0  # its work there so far, or infinity if it has failed
        self.was_stopped = False  # there, at its limit
        self._spent = self._predicted = self._last_seen = 0.0

    def expected(self, outlook: Outlook) -> float:
        counts = self.method.predict(outlook)
        return math.inf if counts is None else float(counts @ self._meter.prices)

    def setup(self, start: Position) -> float:
        return float(self.method.predict_setup(start) @ self._meter.prices)

    def bid(self, outlook: Outlook, n_left: int) -> float:
        """Bid for the next of `n_left` λ, which share the setup."""
        expected = self._bias * self.expected(outlook)
        if self._spent > 0 and self._predicted > 0 and expected < math.inf:
            doubt = FADING * (work.spent(self._meter) - self._last_seen) + SCOPE * expected
            expected *= (self._spent / self._predicted) ** (self._spent / (self._spent + doubt))
        sunk = self.on_this_lambda * (1.0 if self.was_stopped else 1 / GRACE)
        return max(expected + self.setup(outlook.start) / n_left, sunk, self.least, 1.0)

    def take_record(self, earlier: "Bidder") -> None:
        """Go on from this method's record on a like problem, and let it fade as before."""
        self._spent, self._predicted = earlier._spent, earlier._predicted
        self._last_seen = earlier._last_seen - work.spent(earlier._meter)

    def learn(self, spent: float, predicted: float, is_finished: bool) -> None:
        predicted *= self._bias
        if not is_finished:  # so it shows only that the work is no less
            spent = max(
                spent, predicted * (self._spent / self._predicted if self._predicted else 1.0)
            )
        if predicted < math.inf:
            self._spent, self._predicted = (
                MEMORY * self._spent + spent,
                MEMORY * self._predicted + predicted,
            )
        self._last_seen = work.spent(self._meter)
