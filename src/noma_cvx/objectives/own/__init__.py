"""Problems that users write around blocks. Importing these modules loads CVXPY."""
