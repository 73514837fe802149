"""The paper: one module or folder for each table or figure, and the verdicts on its claims."""
