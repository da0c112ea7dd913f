"""A Dask cluster on this machine whose workers can be killed. The tests use it too."""

import subprocess
import sys
import time
from contextlib import contextmanager
from tempfile import TemporaryDirectory

from distributed import LocalCluster

_START_S = 120


@contextmanager
def cluster_on_loopback():
    """A scheduler, and two worker processes in an empty folder that nothing restarts."""
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=0, **local) as cluster, TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--nthreads=1",
        ]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        workers = [subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            deadline_s = time.monotonic() + _START_S
            while len(cluster.scheduler.workers) < 2:
                if time.monotonic() > deadline_s or any(worker.poll() is not None for worker in workers):
                    raise RuntimeError("a Dask worker did not start")
                time.sleep(0.1)
            yield cluster.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
