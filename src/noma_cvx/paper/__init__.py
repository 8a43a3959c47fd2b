"""The closed forms of Xiang et al., *Cache-Aided NOMA: The Two-User Case*.

They use none of the solver's constraint rows. Vectors run (A1, A2, B1, B2), `alphas` is
(alpha_i, alpha_j) with user i the stronger, and the bandwidth is 1 Hz. Each result is repaired
unless you pass `as_printed=True`.
"""

from noma_cvx.paper.formulas.optima import corollary_2, lemma_1, proposition_4
from noma_cvx.paper.formulas.power_tables import ROWS, row_order, table_1, table_2, table_solution
from noma_cvx.paper.formulas.rate_regions import corollary_1, in_power_set, region_rates

__all__ = [
    "ROWS",
    "corollary_1",
    "corollary_2",
    "in_power_set",
    "lemma_1",
    "proposition_4",
    "region_rates",
    "row_order",
    "table_1",
    "table_2",
    "table_solution",
]
