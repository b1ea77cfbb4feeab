"""Independent tasks, in this process or spread over several."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from threadpoolctl import threadpool_limits

from orchestrator.errors import InputError, NoMapError

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]

MAX_JOBS = 256
MAX_SEEDS = 10_000
_MAX_DEFAULT_JOBS = 16


def default_jobs() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MAX_DEFAULT_JOBS)


def seed_range(first: int, count: int) -> range:
    if not 1 <= count <= MAX_SEEDS:
        raise InputError(f"the number of seeds is from 1 to {MAX_SEEDS:,}, not {count}")
    if not 0 <= first < 2**63:
        raise InputError(f"a seed is from 0 to 2^63 - 1, not {first}")
    return range(first, first + count)


def run_tasks(
    work: Callable[[Task], Result], tasks: Sequence[Task], *, jobs: int, progress: Progress | None
) -> list[Result]:
    """Results in the order of the tasks. ``progress`` is told how many are done, and of how many."""
    if not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"the number of jobs is from 1 to {MAX_JOBS}, not {jobs}")
    report = progress or (lambda done, total: None)
    report(0, len(tasks))
    if min(jobs, len(tasks)) > 1:
        return _in_processes(work, tasks, min(jobs, len(tasks)), report)
    results = []
    for task in tasks:
        results.append(_on_one_thread(work, task))
        report(len(results), len(tasks))
    return results


def _in_processes(
    work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int, report: Progress
) -> list[Result]:
    try:
        pickle.dumps(work)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"several jobs need strategies and methods that can be pickled: {error}") from None
    # A fork would copy the locks of BLAS's and the progress bar's threads.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    try:
        futures = [pool.submit(_on_one_thread, work, task) for task in tasks]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            report(done, len(tasks))
        return [future.result() for future in futures]
    except BrokenProcessPool:
        raise NoMapError(
            "a worker process died: it ran out of memory or could not import the work; try with one job"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _on_one_thread(work: Callable[[Task], Result], task: Task) -> Result:
    # The matrices are too small to gain from threads, whose number would also change the last digits.
    with threadpool_limits(1):
        return work(task)


def _start_worker() -> None:
    # Ctrl-C reaches the workers too. They end without a traceback each.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A pool's workers would wait for ever for a parent that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
