"""Run one of the paper's algorithms down the path, as printed or with our departures."""

from typing import Any, NamedTuple, cast

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.inputs.robust import typical_size
from sncd.paper.checkpoints import Checkpoint, PathState
from sncd.paper.departures import Departures, PaperSetup
from sncd.paper.sna import new_sna
from sncd.paper.sncd import new_sncd
from sncd.problem import penalty
from sncd.problem.blocks import free_columns, orthonormal_basis, residuals, row_losses
from sncd.problem.driver import Plan, Solutions
from sncd.problem.model import Control, Problem, Status, is_squared
from sncd.problem.screening import NO_CAP
from sncd.problem.workspace import WarmStart, Workspace

OUTLIER_SIZE = 100.0  # typical residuals


class PaperRun(NamedTuple):
    algorithm: str  # "sncd" or "sna"
    departures: Departures
    problem: Problem
    rule: int  # of screening
    null: WarmStart
    y_origin: float  # what scaling took from y
    work: Floats | None  # as in `PaperSetup`, and updated; by default there is no limit

    def follow(
        self, plan: Plan, control: Control, out: Solutions, checkpoint: Checkpoint | None
    ) -> tuple[int, Status]:
        """The path goes on from `checkpoint`, and offers it the state after each λ that ran out of sweeps."""
        workspace = self._workspace(plan.strengths[0])
        setup = self._setup(plan.strengths)
        state = (new_sncd if self.algorithm == "sncd" else new_sna)(self.problem, setup)
        plan = plan._replace(must_certify=False)
        saved = checkpoint and PathState(
            checkpoint,
            np.concatenate([plan.strengths, self.problem.y]),
            point=workspace.point,
            eligible=workspace.working_set,
            screen=workspace.screen,
            state=state,
            outset=setup,  # the name in stored checkpoints
            out=out._replace(is_used=cast(Any, None)),  # only `Path.select` needs it
        )
        step, status = workspace.follow(state, plan, control, out, saved.restore() if saved else 0)
        while status == Status.OUT_OF_STEPS:
            if saved:
                saved.save(step + 1)
            step, status = workspace.follow(state, plan, control, out, step + 1)
        return step, status

    def _workspace(self, first_strength: float) -> Workspace:
        """From zero, the first λ has no earlier cⱼ, so penalized columns enter by the KKT check alone."""
        workspace = Workspace(self.problem, self.rule, reads_all=True)
        if self.departures.exact_start:
            workspace.watch_all_columns(self.null.strength)
            for own, found in zip(workspace.point, self.null.point, strict=True):
                own[:] = found
            workspace.screen.earlier[:] = self.null.point.c
            is_free = penalty.is_free(self.problem.l1, self.problem.l2)
            workspace.screen.near[:] = np.argsort(is_free, kind="stable")  # the order of a sweep
        else:
            workspace.watch_all_columns(first_strength)
            workspace.point.beta[:1] -= self.y_origin
        if not self.departures.capped_multiplier:
            workspace.screen = workspace.screen._replace(max_multiplier=NO_CAP)
        return workspace

    def _setup(self, strengths: Floats) -> PaperSetup:
        problem = self.problem
        departures = self.departures
        null_r = residuals(problem, self.null.point.beta)
        y = problem.y + self.y_origin * problem.root_weight
        free = orthonormal_basis(problem, free_columns(problem))
        everything = np.arange(len(problem.l1))
        return PaperSetup(
            r=(null_r if departures.exact_start else y).copy(),
            gamma_r=null_r if departures.null_gamma else y,
            null_loss=_null_loss(problem, null_r),
            free_basis=free,
            full_basis=orthonormal_basis(problem, everything) if 0 in strengths else free,
            departures=departures,
            work=np.array([0.0, np.inf]) if self.work is None else self.work,
        )


def _null_loss(problem: Problem, r: Floats) -> float:
    """Return the scale of the stopping rule, which no outlier under a robust loss may inflate."""
    if not is_squared(problem):
        clip_level = OUTLIER_SIZE * max(typical_size(r / problem.root_weight), problem.gamma)
        r = np.clip(r, -clip_level * problem.root_weight, clip_level * problem.root_weight)
    return float(row_losses(problem, r).sum())
