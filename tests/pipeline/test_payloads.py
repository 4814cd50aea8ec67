# ruff: noqa: F811
"""Messages whose schemas change. Confluent's own serializers write them."""

import io
import json
import pickle
from contextlib import closing

import fastavro
import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
from google.protobuf import timestamp_pb2 as timestamps

from alignstream import InputError, JobSettings, LogOptions
from alignstream.formats.logs.messages.decoder import MessageDecoder
from alignstream.formats.logs.messages.payloads import SchemaUnavailable
from alignstream.pipeline.payloads import payloads_of
from tests.support.cli import read_jsonl
from tests.support.live import Broker, LiveJob, abc_model, at
from tests.support.notices import notices  # noqa: F401
from tests.support.registry import LOGIN, PASSWORD, FakeRegistry
from tests.support.warm import alignstream


def avro(symbols=None, order=("case_id", "activity", "user", "timestamp")):
    kinds = {
        "activity": {"type": "enum", "name": "Step", "symbols": symbols} if symbols else "string",
        "timestamp": {"type": "long", "logicalType": "timestamp-millis"},
    }
    fields = [{"name": name, "type": kinds.get(name, "string")} for name in order]
    return {"type": "record", "name": "Event", "fields": fields}


SWAPPED = avro(order=("case_id", "user", "activity", "timestamp"))
VERSIONS = [avro(["a", "c"]), avro(["a", "b", "c"]), SWAPPED]

STEPS = """name: "steps.proto" package: "shop" syntax: "proto3"
    enum_type { name: "Step" value { name: "a" number: 0 } value { name: "b" number: 1 } }"""
EVENTS = """name: "events.proto" package: "shop" syntax: "proto3"
    dependency: ["steps.proto", "google/protobuf/timestamp.proto"]
    message_type { name: "First"
        field { name: "case_id" number: 1 type: TYPE_STRING }
        field { name: "activity" number: 2 type: TYPE_STRING } }
    message_type { name: "Outer" nested_type { name: "Unused" } nested_type { name: "Event"
        field { name: "activity" number: 1 type: TYPE_ENUM type_name: ".shop.Step" }
        field { name: "case_id" number: 2 type: TYPE_INT64 }
        field { name: "timestamp" number: 3 type_name: ".google.protobuf.Timestamp" }
        field { name: "items" number: 4 label: LABEL_REPEATED type_name: ".shop.First" } } }"""


def event(case, activity, minutes=0):
    return {"case_id": case, "activity": activity, "user": "kim", "timestamp": at(minutes)}


def framed(schema_id, schema, record):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, record)
    return b"\0" + schema_id.to_bytes(4) + stream.getvalue()


def serialize(serializer, value):
    from confluent_kafka.serialization import SerializationContext

    return serializer(value, SerializationContext("t", "value"))


def options():
    from confluent_kafka.schema_registry import topic_subject_name_strategy

    return {"subject.name.strategy": topic_subject_name_strategy}


def as_avro(registry, schema, record):
    from confluent_kafka.schema_registry.avro import AvroSerializer

    return serialize(AvroSerializer(registry.client(), json.dumps(schema), conf=options()), record)


def as_json(registry, record):
    from confluent_kafka.schema_registry.json_schema import JSONSerializer

    schema = json.dumps({"title": "Event", "type": "object"})
    record = record | {"timestamp": record["timestamp"].isoformat()}
    return serialize(JSONSerializer(schema, registry.client(), conf=options()), record)


def as_protobuf(registry, name, **fields):
    from confluent_kafka.schema_registry.protobuf import ProtobufSerializer

    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamps.DESCRIPTOR.serialized_pb)
    for text in (STEPS, EVENTS):
        pool.Add(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()))
    kind = message_factory.GetMessageClass(pool.FindMessageTypeByName(f"shop.{name}"))
    return serialize(ProtobufSerializer(kind, registry.client(), options()), kind(**fields))


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr("alignstream.services.registry.PAUSE", 0)
    monkeypatch.setattr("alignstream.services.registry.DOUBT", 0, raising=False)
    with FakeRegistry() as registry:
        yield registry


@pytest.fixture
def payloads(tmp_path):
    def make(url=None, schema=None, config=LOGIN):
        (tmp_path / "c").write_text(config)
        (tmp_path / "s").write_text(json.dumps(schema))
        settings = JobSettings(
            model="m",
            out="o",
            kafka_topics=["t"],
            kafka_config=tmp_path / "c",
            schema_registry=url,
            avro_schema=tmp_path / "s" if schema else None,
        )
        travelling = pickle.dumps(payloads_of(settings))
        assert PASSWORD.encode() not in travelling
        return pickle.loads(travelling)()

    return make


def read(payloads, value, topic="t"):
    """The case, the activity and the time, or why the message is rejected."""
    decoder = MessageDecoder(LogOptions(), payloads)
    (found,) = decoder.decode(
        [decoder.parse(value, f"{topic}/0", 0, round(at(99).timestamp() * 1000))]
    )
    return found["reason"] if isinstance(found, dict) else found[:3]


def test_each_avro_message_is_read_with_its_own_schema(registry, payloads):
    values = [as_avro(registry, schema, event("1", "c")) for schema in VERSIONS]
    reader = payloads(registry.url, VERSIONS[0])
    before = registry.requests
    assert [read(reader, value) for value in values * 2] == [("1", "c", at(0))] * 6
    assert registry.requests - before == 3
    assert "not a record of its Avro schema" in read(reader, values[0][:-1])
    assert "id 77" in read(reader, framed(77, SWAPPED, event("1", "c")))


def test_avro_references_and_a_union_of_them(registry, payloads):
    def register(subject, schema, *needs):
        references = [{"name": name, "subject": name, "version": 1} for name in needs]
        return registry.register(subject, {"schema": json.dumps(schema), "references": references})

    whole = avro(["a", "b"])
    register("Step", whole["fields"][1]["type"])
    for name in ("Event", "Other"):
        schema = avro() | {"name": name}
        schema["fields"][1]["type"] = "Step"
        register(name, schema, "Step")
    union = register("t-value", ["Other", "Event"], "Other", "Event")["id"]
    value = framed(union, ["null", whole], event("1", "b"))
    assert read(payloads(registry.url), value) == ("1", "b", at(0))


def test_protobuf_with_references_nested_types_and_defaults(registry, payloads):
    when = {"seconds": int(at(5).timestamp())}
    big = 2**62 + 1
    values = [
        as_protobuf(registry, "Outer.Event", case_id=big, timestamp=when, items=[{}]),
        as_protobuf(registry, "Outer.Event", case_id=7, activity=1, timestamp=when),
        as_protobuf(registry, "First", case_id="x", activity="c"),
    ]
    reader = payloads(registry.url)
    found = [read(reader, value) for value in values]
    assert found == [(str(big), "a", at(5)), ("7", "b", at(5)), ("x", "c", at(99))]
    # Neither an unknown symbol nor an absent time may become a value.
    unknown = as_protobuf(registry, "Outer.Event", case_id=7, activity=9, timestamp=when)
    assert "activity" in read(reader, unknown)
    assert "time" in read(reader, as_protobuf(registry, "Outer.Event", case_id=7))
    for damaged in (b"\x02\x40", b"\x01", b"\xff" * 9, b"\x00\x0a\x09"):
        assert "Protobuf schema" in read(reader, values[0][:5] + damaged)
    registry.serializes = False
    assert "format=serialized" in read(payloads(registry.url), values[0])


@pytest.mark.parametrize("status", [503, 404, 403, 200])
def test_an_outage_rejects_nothing(status, registry, payloads, notices):
    old, new = (as_avro(registry, schema, event("1", "c")) for schema in VERSIONS[:2])
    reader = payloads(registry.url)
    read(reader, old)
    registry.failing = status
    assert read(reader, old) == ("1", "c", at(0))
    with pytest.raises(SchemaUnavailable, match="schema id 2"):
        read(reader, new)
    payloads(registry.url)
    assert ["no schema registry answers" in text for text in notices] == [True] * (status != 403)
    registry.failing = None
    assert read(reader, new) == ("1", "c", at(0))


def test_a_schema_that_is_missing_for_a_moment_is_waited_for(registry, payloads, monkeypatch):
    monkeypatch.setattr("alignstream.services.registry.DOUBT", 60, raising=False)
    value, reader = as_avro(registry, SWAPPED, event("1", "c")), payloads(registry.url)
    registry.lagging = 5
    with pytest.raises(SchemaUnavailable, match="schema id 1"):
        read(reader, value)
    registry.lagging = 0
    assert read(reader, value) == ("1", "c", at(0))

    never = framed(77, SWAPPED, event("1", "c"))
    with pytest.raises(SchemaUnavailable, match="schema id 77"):
        read(reader, never)
    monkeypatch.setattr("alignstream.services.registry.DOUBT", 0)
    assert "id 77" in read(reader, never)


@pytest.mark.parametrize("schema_id", [2**24, 2**31, 2**32 - 1])
def test_an_id_that_no_registry_has_holds_nothing_up(schema_id, registry, payloads, monkeypatch):
    monkeypatch.setattr("alignstream.services.registry.DOUBT", 60, raising=False)
    value = framed(schema_id, SWAPPED, event("1", "c"))
    assert f"id {schema_id}" in read(payloads(registry.url), value)


def test_one_id_may_stand_for_another_schema_in_each_context(registry, payloads):
    for topic, schema in (("t", avro()), ("u", SWAPPED)):
        registry.contexts[f"{topic}-value", "1"] = {"schema": json.dumps(schema)}
    reader = payloads(registry.url)
    for topic, schema in (("t", avro()), ("u", SWAPPED)) * 2:
        assert read(reader, framed(1, schema, event("1", "c")), topic) == ("1", "c", at(0))


def test_a_passing_miss_in_a_context_does_not_give_anothers_schema(registry, payloads, monkeypatch):
    monkeypatch.setattr("alignstream.services.registry.DOUBT", 60)
    as_avro(registry, SWAPPED, event("9", "z"))
    registry.contexts["t-value", "1"] = {"schema": json.dumps(avro())}
    value, reader = framed(1, avro(), event("1", "c")), payloads(registry.url)
    registry.lagging = 1
    with pytest.raises(SchemaUnavailable):
        read(reader, value)
    assert read(reader, value) == ("1", "c", at(0))


def test_a_schema_that_no_lookup_by_subject_finds_is_taken_by_its_id(registry, payloads):
    value, reader = as_avro(registry, SWAPPED, event("1", "c")), payloads(registry.url)
    registry.lagging = 1
    assert read(reader, value) == ("1", "c", at(0))


@pytest.mark.parametrize("setup", ["nothing", "registry", "schema"])
@pytest.mark.parametrize(
    ("header", "name"), [(b"\0" + (7).to_bytes(8), "Apicurio"), (b"\3\0" + b"u" * 16, "Glue")]
)
def test_another_registrys_framing_is_named(header, name, setup, registry, payloads):
    reader = payloads(registry.url if setup == "registry" else None, setup == "schema" and avro())
    for body in (framed(1, avro(), event("1", "c"))[5:], b'{"case_id": "1", "activity": "c"}'):
        assert name in read(reader, header + body)


@pytest.mark.parametrize(
    ("url", "config", "said"),
    [
        ("{}", "basic.auth.user.info=other:hunter2", "cannot log in"),
        ("{}", "schema.registry.basic.auth.user.info=hunter2", "settings cannot be used"),
        ("{}", "schema.registry.ssl.truststore.password=hunter2", "ssl.truststore.password"),
        ("http://reader:hunter2@127.0.0.1:1", "", "must not hold a password"),
        ("127.0.0.1:1", "", "is not a URL"),
    ],
)
def test_bad_settings_are_refused_at_launch_and_keep_secrets(url, config, said, registry, payloads):
    with pytest.raises(InputError, match=said) as caught:
        payloads(url.format(registry.url), config=config)
    assert PASSWORD not in str(caught.value)


def test_the_brokers_login_can_serve_the_registry(registry, payloads):
    config = "basic.auth.credentials.source=SASL_INHERIT\nsasl.username=reader\n"
    reader = payloads(registry.url, config=f"{config}sasl.password={PASSWORD}")
    assert read(reader, framed(1, SWAPPED, event("1", "a"))).endswith("SR code 40403)")


@pytest.mark.parametrize(("given", "later"), [VERSIONS[:2], (avro(), SWAPPED)])
def test_without_a_registry_a_second_id_is_not_decoded(given, later, payloads, notices):
    first, second = framed(1, given, event("1", "a")), framed(2, later, event("1", "b"))
    reader = payloads(schema=given)
    assert read(reader, first) == ("1", "a", at(0))
    assert "schema id 2" in read(reader, second) and "--schema-registry" in read(reader, second)
    assert len(notices) == 2 and reader.needs_one_reader

    restored, changed = payloads(schema=given | {"doc": "Reworded."}), payloads(schema=later)
    restored.memory, changed.memory = json.loads(json.dumps([reader.memory] * 2))
    assert "schema id 2" in read(restored, second)
    assert "schema id 1" in read(changed, first)
    assert read(changed, second) == ("1", "b", at(0))

    told = payloads(schema={"id": 1, "version": 1, "schema": json.dumps(given)})
    assert "schema id 2" in read(told, second) and not told.needs_one_reader
    assert read(told, first) == ("1", "a", at(0))


@pytest.mark.slow
def test_a_topic_with_three_versions_and_three_formats_is_read_right(registry, tmp_path):
    values = [
        as_avro(registry, schema, event(case, activity, minutes))
        for minutes, (schema, activity) in enumerate(zip(VERSIONS, "abc", strict=True))
        for case in "12"
        if (case, activity) != ("2", "b")
    ]
    when = {"seconds": int(at(3).timestamp())}
    values.append(as_protobuf(registry, "Outer.Event", case_id=3, timestamp=when))
    values.append(as_json(registry, event("3", "b", 4)))
    values.append(as_avro(registry, VERSIONS[0], event("3", "c", 5)))
    (tmp_path / "c").write_text(LOGIN)
    broker = Broker()
    try:
        broker.send("t", values)
        done = alignstream(
            *("run", abc_model(tmp_path), "--out", tmp_path / "out", "--stop-when-idle", "500ms"),
            *("--kafka-servers", broker.servers, "--kafka-topic", "t"),
            *("--schema-registry", registry.url, "--kafka-config", tmp_path / "c"),
        )
    finally:
        broker.close()
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    costs = {case["case_id"]: case["cost"] for case in read_jsonl(tmp_path / "out", "cases")}
    assert (costs, read_jsonl(tmp_path / "out", "rejected")) == ({"1": 0, "2": 1, "3": 0}, [])
    written = [path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert not [content for content in written if PASSWORD.encode() in content]


@pytest.mark.slow
def test_a_live_job_waits_for_the_registry_and_says_so(registry, tmp_path):
    values = [as_avro(registry, VERSIONS[n], event("1", "ac"[n], n)) for n in range(2)]
    (tmp_path / "c").write_text(LOGIN)
    flags = ["--schema-registry", registry.url, "--kafka-config", tmp_path / "c"]
    with closing(Broker()) as broker:
        broker.send("t", values[:1])
        flags += ["--kafka-servers", broker.servers, "--kafka-topic", "t", "--out", tmp_path / "o"]
        with LiveJob(abc_model(tmp_path), *flags) as job:
            job.until(lambda: read_jsonl(tmp_path / "o", "alignments"))
            registry.failing = 503
            broker.send("t", values[1:])
            job.until_said("registry is away")
            registry.failing = None
            job.until_said("registry is back")
            job.until_said("'c'")
            job.stop()
    assert [record["cost"] for record in read_jsonl(tmp_path / "o", "alignments")] == [0, 1]
    assert not read_jsonl(tmp_path / "o", "rejected") and PASSWORD not in job.said
