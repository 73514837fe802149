"""The one choice of method. Each bids the work that it expects, corrected by its record so far."""

import math
from collections.abc import Callable

from sncd._kernels import work
from sncd._solve.methods.base import Method
from sncd._solve.methods.outlook import Outlook, Position
from sncd._solve.route.prices import BIASES

PATIENCE = 1.25  # times its own bid that a leader may spend, whatever the others'
MEMORY = 0.5  # the weight of a method's record when it runs again
FADING = 0.05  # the weight against that record of the work that others have done since,
SCOPE = 0.5  # and of the work now predicted, since a short run says little about a long one

# From the bids by name and the level: who leads, and how much work it may spend on one λ.
Choose = Callable[[dict[str, float], float], tuple[str, float]]


def cheapest(bids: dict[str, float], level: float) -> tuple[str, float]:
    """The leader stops once it has spent what the next best would, so a wrong choice costs about twice."""
    leader, *others = sorted(bids, key=bids.__getitem__)
    rival = bids[others[0]] if others else math.inf
    return leader, max(rival, PATIENCE * bids[leader])


def forced(name: str) -> Choose:
    """Let one method solve every λ that it can. Others make the null fit, and take what it fails on."""

    def choose(bids: dict[str, float], level: float) -> tuple[str, float]:
        return (name, math.inf) if name in bids and level < math.inf else cheapest(bids, level)

    return choose


class Bidder:
    """A method, with what it has spent beside what it predicted."""

    def __init__(self, method: Method, meter: work.Meter) -> None:
        self.method, self._meter = method, meter
        self.least = method.least_calls * meter.prices[work.CALL]
        self.on_this_lambda = 0.0  # its work there so far, or infinity if it has failed
        self._spent = self._predicted = self._last_seen = 0.0

    def expected(self, outlook: Outlook) -> float:
        counts = self.method.predict(outlook)
        return math.inf if counts is None else float(counts @ self._meter.prices)

    def setup(self, start: Position) -> float:
        return float(self.method.predict_setup(start) @ self._meter.prices)

    def bid(self, outlook: Outlook, n_left: int) -> float:
        """Bid for the next of `n_left` λ, which share the setup."""
        expected = BIASES[self.method.name] * self.expected(outlook)
        if self._spent > 0 and self._predicted > 0 and expected < math.inf:
            doubt = FADING * (work.spent(self._meter) - self._last_seen) + SCOPE * expected
            expected *= (self._spent / self._predicted) ** (self._spent / (self._spent + doubt))
        return max(
            expected + self.setup(outlook.start) / n_left, self.on_this_lambda, self.least, 1.0
        )

    def learn(self, spent: float, predicted: float, is_finished: bool) -> None:
        predicted *= BIASES[self.method.name]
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
