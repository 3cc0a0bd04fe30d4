"""dask's scheduler and worker, without their web servers.

Even with the dashboard off, each would serve its logs and tasks over plain HTTP to anyone on the same machine.
"""

import distributed


class Scheduler(distributed.Scheduler):
    def start_http_server(self, *_: object, **__: object) -> None:
        pass


class Worker(distributed.Worker):
    def start_http_server(self, *_: object, **__: object) -> None:
        pass
