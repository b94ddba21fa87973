"""A real cluster of worker processes, on loopback and with no dashboard."""

import contextlib

from distributed import Client, LocalCluster


@contextlib.contextmanager
def local_cluster(workers=2, **options):
    private = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **private, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client
