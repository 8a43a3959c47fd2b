"""How many cores to use where `jobs` is not given."""

import os
import sys


def configured_jobs() -> int:
    """The `n_jobs` of an enclosing `joblib.parallel_config`, or -1 for every core."""
    joblib = sys.modules.get("joblib")  # whoever set it has imported joblib
    return (joblib and joblib.parallel.get_active_backend(prefer=None, require=None)[1]) or -1


def available_cores() -> int:
    """The threads that this process may start. As in joblib, -2 means all cores but one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = configured_jobs()
    return jobs if jobs > 0 else max((cores or 1) + 1 + jobs, 1)
