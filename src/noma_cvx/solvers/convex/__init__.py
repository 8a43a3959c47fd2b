"""The CVXPY engines, for powers and for beams. Importing their modules loads CVXPY."""
