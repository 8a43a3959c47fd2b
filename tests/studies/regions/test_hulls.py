"""Hulls of many points."""

import tracemalloc

import numpy as np
import pytest
from known import close, example
from scipy import optimize

import noma_cvx as nc
from noma_cvx.studies.regions import geometry


def on_a_sphere(axes, most):
    points = geometry.profiles(axes, most)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def test_no_table_of_all_faces_by_all_points_is_held():
    points = on_a_sphere(3, 10_000)
    tracemalloc.start()
    best, heights = geometry.highest(points, points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert best.tolist() == list(range(len(points))) and heights == close(1)
    assert peak < len(points) ** 2  # that table has eight bytes in each entry


@pytest.mark.parametrize("axes", [3, 5])
def test_the_corners_are_the_outer_points_each_once(monkeypatch, axes):
    outer, rows, linprog = on_a_sphere(axes, 130), [], optimize.linprog
    monkeypatch.setattr(optimize, "linprog", lambda *a: rows.append(len(a[1])) or linprog(*a))
    points = np.vstack([outer, outer[:9], (outer[1:] + outer[:-1]) / 2, 0.9 * outer])
    assert geometry.hull_corners(points) == list(range(len(outer)))
    assert max(rows, default=0) < len(points) / 2


def test_a_hull_that_is_out_of_time_still_bounds_the_region():
    system = example("sum_rate")
    with pytest.warns(nc.NomaWarning, match="Time ran out, and the hull"):
        hurried = nc.pareto(system, points=20, hull=True, time_limit=0)
    fine = np.array(list(nc.pareto(system, points=200).rates.values())).T
    corners = np.array([list(corner.values()) for corner in hurried.hull])
    faces = geometry.hull_faces(corners)
    beyond = (faces @ fine.T).max(axis=1) / (faces @ corners.T).max(axis=1) - 1
    assert 0 < beyond.max() <= hurried.hull_gap
