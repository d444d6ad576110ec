"""Jobs on all cores, in processes that import sasim from a given folder."""

import logging
import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def _quieten():
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)


def finished(function, jobs, source):
    """Yields each job with its outcome, as it ends."""
    if not jobs:
        return
    os.environ.update(_ONE_THREAD)
    pool = ProcessPoolExecutor(None, multiprocessing.get_context("spawn"), _quieten)
    # A spawned process takes over its parent's path.
    sys.path.insert(0, str(source))
    try:
        futures = {pool.submit(function, *job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        sys.path.remove(str(source))
        pool.shutdown(cancel_futures=True)
