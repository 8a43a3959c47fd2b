"""The runner and the store of open nodes, which all the compiled searches share."""

import json
import math
import time

import pytest
from known import ROOT, close
from link_families import links

import noma_cvx as nc
from noma_cvx.solvers.compiled import runner
from noma_cvx.solvers.compiled.secants import memory


@pytest.mark.parametrize("threads", [1, 2])
def test_a_problem_without_time_gets_one_step_and_is_then_given_up(threads):
    steps = {problem: [] for problem in range(5)}

    def start(span, halt):
        left = list(range(span.start, span.stop))

        def step(give_up):
            steps[left.pop(0) if give_up else left[0]].append(give_up)
            return span.stop - span.start - len(left)

        return step

    runner.run(start, 5, lambda: 0.0, size=2, threads=threads)
    assert list(steps.values()) == [[False, True]] * 5


def test_an_error_in_one_thread_halts_the_others():
    def start(span, halt):
        if span.start == 0:
            next(_ for _ in range(6000) if flags or time.sleep(0.01))
            raise MemoryError
        flags.append(halt)
        return lambda _: halt[0]

    flags = []
    with pytest.raises(MemoryError):
        runner.run(start, 2, lambda: math.inf, threads=2)
    assert flags == [1]


@pytest.mark.parametrize("numbers", [0, 1000])
def test_a_search_that_runs_out_of_memory_goes_depth_first_to_the_optimum(monkeypatch, numbers):
    case = json.loads((ROOT / "tests/data/links.json").read_text())[0]
    monkeypatch.setattr(memory, "_BEST_FIRST", numbers)
    system = links(case["gain"], case["noise"], case["weights"])
    result = nc.max_sum_rate(system, "sdma", tolerance=1e-6, engine="compiled")
    assert (result.status, result.value) == ("optimal", close(case["optimum"], 1e-6))
