"""The branch and bound over free rates, as kernels."""
