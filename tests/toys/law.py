"""Rate laws that the package does not know."""

import numpy as np

from noma_cvx.system.rule.law import RateLaw


class Gap(RateLaw):
    """A code that needs so many decibels more than an ideal one."""

    def __init__(self, decibels):
        self.gap = 10 ** (decibels / 10)

    def threshold(self, rate):
        return self.gap * np.expm1(np.log(2) * np.minimum(rate, 300))


class Linear(RateLaw):
    """A spread-spectrum code, whose rate is its SINR. Two codewords can beat one."""

    def threshold(self, rate):
        return rate * 1.0
