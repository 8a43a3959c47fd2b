"""The CVXPY engine. Importing its modules loads CVXPY."""
