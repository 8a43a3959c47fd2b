"""The CVXPY engine for antennas. Importing its modules loads CVXPY."""
