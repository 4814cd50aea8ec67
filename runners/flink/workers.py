"""The worker pool: starts a Python worker whenever the TaskManager on this machine asks for one.

Beam's own pool listens on every interface, and outside its container image it gives workers
none of the job's options, so no settings for file systems.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import IO, Any

import grpc
from apache_beam.portability.api import (
    beam_fn_api_pb2,
    beam_fn_api_pb2_grpc,
    beam_provision_api_pb2,
    beam_provision_api_pb2_grpc,
)
from google.protobuf import json_format, text_format

from ...alignment.errors import InputError

DEFAULT_PORT = 50000

# A worker ends with its pool, and when its work does: Beam leaves threads that would keep it alive.
_WORKER = """
import os, sys, threading
def exit_with_pool():
    sys.stdin.buffer.read()
    os._exit(0)
threading.Thread(target=exit_with_pool, daemon=True).start()
from alignstream.runners.memory import collect_garbage_less_often
from apache_beam.runners.worker import sdk_worker_main
collect_garbage_less_often()
try:
    sdk_worker_main.main([])
except BaseException:
    sys.excepthook(*sys.exc_info())
os._exit(0)
"""


class _Pool(beam_fn_api_pb2_grpc.BeamFnExternalWorkerPoolServicer):
    def __init__(self, log: IO[bytes] | None) -> None:
        self._log = log
        self._workers: set[subprocess.Popen[bytes]] = set()
        self._lock = threading.Lock()

    def StartWorker(self, request: Any, context: object) -> Any:
        info = _provision(request)
        environment = {
            **os.environ,
            "WORKER_ID": request.worker_id,
            "CONTROL_API_SERVICE_DESCRIPTOR": text_format.MessageToString(request.control_endpoint),
            "LOGGING_API_SERVICE_DESCRIPTOR": text_format.MessageToString(request.logging_endpoint),
            "PIPELINE_OPTIONS": json_format.MessageToJson(info.pipeline_options),
            "RUNNER_CAPABILITIES": " ".join(info.runner_capabilities),
            "no_grpc_proxy": "127.0.0.1,localhost",
        }
        worker = subprocess.Popen(
            # -P keeps files in the current folder from shadowing modules.
            [sys.executable, "-P", "-c", _WORKER],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            # Ctrl-C is for the launcher, which needs the workers to take a savepoint.
            start_new_session=True,
        )
        with self._lock:
            self._workers.add(worker)
        threading.Thread(target=self._reap, args=[worker, request], daemon=True).start()
        return beam_fn_api_pb2.StartWorkerResponse()

    def StopWorker(self, request: Any, context: object) -> Any:
        # Ids repeat between jobs, since each loads its own copy of Beam, so none is killed by its
        # id. A worker exits when the TaskManager closes its connection, just before this call.
        return beam_fn_api_pb2.StopWorkerResponse()

    def close(self) -> None:
        with self._lock:
            workers = list(self._workers)
        for worker in workers:
            worker.kill()
            worker.wait()

    def _reap(self, worker: subprocess.Popen[bytes], request: Any) -> None:
        while worker.poll() is None:
            time.sleep(2)
            try:
                _provision(request)
            except grpc.RpcError as error:
                # A worker that was waiting for state when its TaskManager died would wait for ever.
                if error.code() == grpc.StatusCode.UNAVAILABLE:
                    with suppress(subprocess.TimeoutExpired):
                        worker.wait(10)
                    worker.kill()
        if worker.stdin:
            worker.stdin.close()
        with self._lock:
            self._workers.remove(worker)


def _provision(request: Any) -> Any:
    """What the TaskManager tells its worker about the job."""
    address = request.provision_endpoint.url
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        ask = beam_provision_api_pb2_grpc.ProvisionServiceStub(channel).GetProvisionInfo
        identity = [("worker_id", request.worker_id)]
        return ask(
            beam_provision_api_pb2.GetProvisionInfoRequest(), metadata=identity, timeout=120
        ).info


@contextmanager
def worker_pool(port: int = 0, log: IO[bytes] | None = None) -> Generator[str]:
    """Serve on loopback, and yield the address."""
    pool = _Pool(log)
    server = grpc.server(ThreadPoolExecutor(8), options=[("grpc.so_reuseport", 0)])
    beam_fn_api_pb2_grpc.add_BeamFnExternalWorkerPoolServicer_to_server(pool, server)
    try:
        port = server.add_insecure_port(f"127.0.0.1:{port}")
    except RuntimeError as error:
        raise InputError(f"port {port} is in use. Choose another with --port.") from error
    server.start()
    try:
        yield f"127.0.0.1:{port}"
    finally:
        server.stop(0).wait()
        pool.close()
