"""Turn a formula and a table into a design matrix, in R's order.

Every term is evaluated on the whole table, and only then are the incomplete rows dropped. The steps:
`spelling`, `terms`, `names`, `expressions`, `variables`, `model_frame`, `coding` and `matrices`.
`encoder` repeats them for new rows.
"""
