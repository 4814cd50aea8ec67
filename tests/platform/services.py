"""Flink, a Kafka broker and the BigQuery emulator: fetched once, started on loopback, stopped."""

import contextlib
import hashlib
import itertools
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import confluent_kafka
import psutil
from confluent_kafka.admin import AdminClient, NewTopic

from alignstream.runners.flink import jars
from alignstream.runners.flink.cluster import free_ports
from alignstream.runners.flink.rest import Flink
from tests.support.cli import alignstream

EMULATOR = Path(__file__).with_name("emulator.txt")

_names = itertools.count()


def cached(name, recipe, make):
    """A folder that is made again when a file of its recipe changes."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in recipe)).hexdigest()
    return jars.cached(f"{name}-{digest[:8]}", make)


def until(condition, what, seconds=480):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.25)
    return found


@contextlib.contextmanager
def server(command, port, log, **options):
    def listening():
        assert process.poll() is None, log.read_text()
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    with (
        log.open("wb") as output,
        subprocess.Popen(command, stdout=output, stderr=output, **options) as process,
    ):
        try:
            until(listening, log.stem)
            yield process
        finally:
            process.kill()


class Cluster:
    """The cluster that `alignstream cluster` starts, apart from any that the user has."""

    def __init__(self, folder):
        self.env = {"XDG_STATE_HOME": str(folder)}
        self.folder = folder / "alignstream" / "cluster"
        self.without_pm4py = folder / "without-pm4py"
        self.without_pm4py.mkdir()
        (self.without_pm4py / "pm4py.py").write_text("raise ImportError('a worker needs pm4py')")

    def start(self, slots=2):
        env = {**self.env, "PYTHONPATH": str(self.without_pm4py)}
        started = alignstream("cluster", "start", "--port", 0, "--slots", slots, env=env)
        assert started.returncode == 0, started.stderr
        self.flink = Flink(started.stdout.split()[-1])
        self.flags = ["--runner", "flink", "--flink_master", self.flink.address]
        return self

    def stop(self):
        return alignstream("cluster", "stop", env=self.env)

    def add_task_manager(self):
        """Another like the cluster's own. They share the worker pool, as both are on loopback."""
        command, env = self.process("taskmanager").cmdline(), self.process("taskmanager").environ()
        with (self.folder / "second-taskmanager.log").open("ab") as log:
            self.second_task_manager = subprocess.Popen(command, env=env, stdout=log, stderr=log)

    def process(self, part):
        return psutil.Process(int((self.folder / f"{part}.pid").read_text()))

    def workers(self):
        return [w for w in self.process("workers").children() if alive(w)]

    def checkpoint(self, job):
        """Take one now, and wait for it."""
        trigger = self.flink.call(f"jobs/{job}/checkpoints", "POST", {})["request-id"]
        path = f"jobs/{job}/checkpoints/{trigger}"
        done = until(lambda: self.flink.call(path).get("operation"), "a checkpoint")
        assert not done.get("failure-cause"), done


def alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def listening_hosts(processes):
    return {
        connection.laddr.ip.removeprefix("::ffff:")
        for process in processes
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }


class Kafka:
    PARTITIONS = 3

    def __init__(self, servers, data, start):
        self.servers, self._data, self._start, self._process = servers, data, start, start()
        self._settings = {"bootstrap.servers": servers, "log_level": 0}
        self._producer = confluent_kafka.Producer({**self._settings, "enable.idempotence": True})

    def topics(self):
        return AdminClient(self._settings).list_topics(timeout=60).topics

    def delete(self, name):
        self._producer = confluent_kafka.Producer({**self._settings, "enable.idempotence": True})
        admin = AdminClient(self._settings)
        admin.delete_topics([name], operation_timeout=60)[name].result()

    def make_again(self, name):
        self.delete(name)
        until(lambda: name not in self.topics(), "the topic to go")
        self.topic(name)

    def log_size(self, topic):
        return self._log(topic).stat().st_size

    def truncate(self, topic, size):
        """Lose the end of partition 0, as a leader does that was not in sync."""
        self._process.terminate()
        self._process.wait()
        os.truncate(self._log(topic), size)
        # Without these, the broker checks its logs when it starts.
        for name in (".kafka_cleanshutdown", "recovery-point-offset-checkpoint"):
            (self._data / name).unlink()
        self._process = self._start()
        self._producer = confluent_kafka.Producer({**self._settings, "enable.idempotence": True})

    def _log(self, topic):
        return self._data / f"{topic}-0" / f"{0:020}.log"

    def in_open_transaction(self, topic, values):
        """The producer, which has written to partition 0 and has yet to commit or abort."""
        settings = {"transactional.id": f"writer-{next(_names)}", "transaction.timeout.ms": 600_000}
        producer = confluent_kafka.Producer(self._settings | settings)
        producer.init_transactions(120)
        producer.begin_transaction()
        for value in values:
            producer.produce(topic, value, partition=0)
        assert producer.flush(120) == 0
        return producer

    def committed(self, group, topic):
        """The sum of the group's offsets."""
        settings = {**self._settings, "group.id": group, "enable.auto.commit": False}
        partitions = [confluent_kafka.TopicPartition(topic, n) for n in range(self.PARTITIONS)]
        with contextlib.closing(confluent_kafka.Consumer(settings)) as consumer:
            return sum(max(found.offset, 0) for found in consumer.committed(partitions, 60))

    def topic(self, name=None):
        name = name or f"topic-{next(_names)}"
        admin = AdminClient(self._settings)
        admin.create_topics([NewTopic(name, self.PARTITIONS)], request_timeout=120)[name].result()
        until(lambda: admin.list_topics(name, 60).topics[name].partitions, "the topic")
        return name

    def send(self, topic, messages, **options):
        """Messages are (key, value)."""
        failures = []
        for key, value in messages:
            while len(self._producer) > 50_000:
                self._producer.poll(0.1)
            self._producer.produce(
                topic, value, key, on_delivery=lambda error, _: failures.append(error), **options
            )
        assert self._producer.flush(240) == 0
        assert not any(failures)

    def consumer(self, topic):
        settings = {**self._settings, "group.id": "test", "enable.auto.commit": False}
        consumer = confluent_kafka.Consumer(settings)
        start = confluent_kafka.OFFSET_BEGINNING
        partitions = range(self.PARTITIONS)
        consumer.assign([confluent_kafka.TopicPartition(topic, n, start) for n in partitions])
        return consumer


@contextlib.contextmanager
def kafka_broker(folder):
    """It makes topics on demand, as brokers do by default."""
    pom = Path(__file__).with_name("kafka.xml")
    libraries = cached("kafka", [pom], lambda fresh: jars.resolve_with_maven(pom, fresh))
    java = jars.java([libraries / "*"], "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")
    port, controller = free_ports(2)
    settings = folder / "server.properties"
    settings.write_text(
        f"""
        process.roles=broker,controller
        node.id=1
        controller.quorum.voters=1@127.0.0.1:{controller}
        controller.listener.names=CONTROLLER
        listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}
        log.dirs={folder / "data"}
        offsets.topic.replication.factor=1
        offsets.topic.num.partitions=1
        transaction.state.log.replication.factor=1
        transaction.state.log.min.isr=1
        transaction.state.log.num.partitions=1
        broker.session.timeout.ms=120000
        log.cleaner.dedupe.buffer.size=2097152
        """
    )
    layout = ["format", "--cluster-id", "YWxpZ25zdHJlYW0tdGVzdA", "--config", settings]
    subprocess.run([*java, "kafka.tools.StorageTool", *layout], check=True, capture_output=True)
    with contextlib.ExitStack() as stack:

        def start():
            command = [*java, "kafka.Kafka", settings]
            return stack.enter_context(server(command, port, folder / "kafka.log"))

        yield Kafka(f"127.0.0.1:{port}", folder / "data", start)


class BigQuery:
    PROJECT = "test-project"

    def __init__(self, endpoint):
        from google.auth.credentials import AnonymousCredentials
        from google.cloud.bigquery import Client

        self.endpoint = endpoint
        options = {"api_endpoint": endpoint}
        self.client = Client(self.PROJECT, AnonymousCredentials(), client_options=options)

    def dataset(self):
        return self.client.create_dataset(f"dataset_{next(_names)}").dataset_id

    def flags(self, dataset):
        return ["--bigquery", f"{self.PROJECT}:{dataset}", "--bigquery-endpoint", self.endpoint]

    def query(self, sql):
        return [dict(row) for row in self.client.query(sql).result()]


def _install_emulator(folder):
    """An environment of its own, since its dependencies clash with Beam's."""
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    python = folder / "venv" / "bin" / "python"
    subprocess.run(
        [python, "-m", "pip", "install", "--quiet", "--no-compile", "-r", EMULATOR], check=True
    )
    # DuckDB would otherwise download this from its own site.
    install = "import duckdb_extensions; duckdb_extensions.import_extension('spatial')"
    subprocess.run([python, "-c", install], check=True, env={**os.environ, "HOME": str(folder)})


@contextlib.contextmanager
def bigquery_emulator(folder):
    home = cached(f"bqemulator-{sys.implementation.cache_tag}", [EMULATOR], _install_emulator)
    port, grpc = free_ports(2)
    command = [home / "venv" / "bin" / "python", "-m", "bqemulator", "start"]
    command += ["--rest-port", str(port), "--grpc-port", str(grpc), "--log-level", "warning"]
    env = {**os.environ, "HOME": str(home), "BQEMU_ENABLE_FORMAT_EXTENSIONS": "false"}
    with server(command, port, folder / "emulator.log", env=env, cwd=folder):
        yield BigQuery(f"http://127.0.0.1:{port}")
