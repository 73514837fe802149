"""The scaled problem that every solver sees: its options, reductions, screening rules and duality gap."""
