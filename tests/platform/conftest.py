import shutil

import pytest

from tests.platform import services
from tests.support.needs import require


def pytest_terminal_summary(terminalreporter):
    """Show what the tests counted, since a parallel worker cannot print."""
    for report in terminalreporter.getreports("passed") + terminalreporter.getreports("failed"):
        for name, value in report.user_properties:
            terminalreporter.write_line(f"{name}: {value}")


@pytest.fixture(scope="session")
def java():
    require(shutil.which("java") and shutil.which("mvn"), "Java 17 and Maven are not installed")


@pytest.fixture(scope="session")
def started_cluster(java, tmp_path_factory):
    cluster = services.Cluster(tmp_path_factory.mktemp("flink"))
    try:
        yield cluster.start()
    finally:
        cluster.stop()


@pytest.fixture
def cluster(started_cluster):
    """Whole and idle, whatever the test before did to it."""
    yield started_cluster
    started_cluster.start()
    for job in started_cluster.flink.running_jobs():
        started_cluster.flink.cancel(job)


@pytest.fixture
def two_task_managers(java, tmp_path_factory):
    """A cluster whose two TaskManagers have one slot each."""
    cluster = services.Cluster(tmp_path_factory.mktemp("flink"))
    try:
        cluster.start(slots=1).add_task_manager()
        services.until(lambda: cluster.flink.call("overview")["taskmanagers"] == 2, "two of them")
        yield cluster
        for job in cluster.flink.running_jobs():
            cluster.flink.cancel(job)
    finally:
        if second := getattr(cluster, "second_task_manager", None):
            second.kill()
            second.wait()
        cluster.stop()


@pytest.fixture(scope="session")
def kafka(java, tmp_path_factory):
    with services.kafka_broker(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture(scope="session")
def bigquery(tmp_path_factory):
    with services.bigquery_emulator(tmp_path_factory.mktemp("bigquery")) as emulator:
        yield emulator
