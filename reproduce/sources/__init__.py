"""Where data come from: the paper's figures and data sets, simulated designs, real tables and files."""
