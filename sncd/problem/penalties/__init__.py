"""The convex penalties, behind one interface."""

from sncd.problem.model import Problem
from sncd.problem.penalties.base import ConvexPenalty, ProximalMap
from sncd.problem.penalties.elastic_net import ElasticNet
from sncd.problem.penalties.groups import GroupNorms

__all__ = ["ConvexPenalty", "ElasticNet", "GroupNorms", "ProximalMap", "penalty_of"]


def penalty_of(problem: Problem) -> ConvexPenalty:
    return GroupNorms(problem) if len(problem.groups) else ElasticNet(problem)
