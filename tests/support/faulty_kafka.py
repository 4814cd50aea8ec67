"""librdkafka's in-process cluster, with the controls that its Python binding leaves out."""

import contextlib
import ctypes
from ctypes import c_char_p, c_int, c_size_t, c_void_p
from pathlib import Path

import confluent_kafka

from tests.support.live import Broker
from tests.support.needs import require

_PRODUCE, _LIST_OFFSETS = 0, 2


class FaultyKafka(contextlib.AbstractContextManager):
    """Two brokers and the topic `t`. Broker 1 leads partitions 0 and 1, and broker 2 the others."""

    read = Broker.read

    def __init__(self):
        package = Path(confluent_kafka.__file__).parent
        found = [
            *package.parent.glob("confluent_kafka.libs/librdkafka*"),
            *package.glob(".dylibs/librdkafka*"),
        ]
        require(found, "confluent-kafka was not installed from a wheel")
        self._library = lib = ctypes.CDLL(str(found[0]))
        for name in ("conf_new", "new", "mock_cluster_new"):
            getattr(lib, f"rd_kafka_{name}").restype = c_void_p
        lib.rd_kafka_mock_cluster_bootstraps.restype = c_char_p
        settings, error = c_void_p(lib.rd_kafka_conf_new()), ctypes.create_string_buffer(200)
        lib.rd_kafka_conf_set(settings, b"log_level", b"0", error, c_size_t(200))
        self._host = c_void_p(lib.rd_kafka_new(0, settings, error, c_size_t(200)))
        self._cluster = c_void_p(lib.rd_kafka_mock_cluster_new(self._host, 2))
        self.servers = self._call("cluster_bootstraps").decode()
        self._call("topic_create", b"t", 4, 1)
        for partition in range(4):
            self.lead(partition, 1 + partition // 2)

    def lead(self, partition, broker):
        self._call("partition_set_leader", b"t", partition, broker)

    def stop(self, broker):
        self._call("broker_set_down", broker)

    def start(self, broker):
        self._call("broker_set_up", broker)

    def refuse_writes(self, *codes):
        """Answer the next produce requests with these errors; 0 lets one pass."""
        self._refuse(_PRODUCE, codes)

    def refuse_offsets(self, *codes):
        self._refuse(_LIST_OFFSETS, codes)

    def _refuse(self, request, codes):
        errors = (c_int * len(codes))(*codes)
        self._call("push_request_errors_array", request, c_size_t(len(codes)), errors)

    def __exit__(self, *_):
        self._call("cluster_destroy")
        self._library.rd_kafka_destroy(self._host)

    def _call(self, name, *arguments):
        return getattr(self._library, f"rd_kafka_mock_{name}")(self._cluster, *arguments)
