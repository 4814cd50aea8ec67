"""A schema registry on loopback, with the part of Confluent's API that its serializers use."""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient

USER, PASSWORD = "reader", "hunter2"
LOGIN = f"basic.auth.credentials.source=USER_INFO\nbasic.auth.user.info={USER}:{PASSWORD}\n"


class FakeRegistry(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.schemas, self.subjects, self.requests = [], {}, 0
        self.failing = None
        """An HTTP status with which to answer everything."""
        self.serializes = True
        self.contexts = {}
        """Schemas outside the default context, by subject and id."""
        self.lagging = 0
        """How many more requests for a schema go to a node that lacks it."""
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def client(self):
        return SchemaRegistryClient({"url": self.url, "basic.auth.user.info": f"{USER}:{PASSWORD}"})

    def register(self, subject, schema):
        """`schema` is the body of a request: its text, and perhaps its type and references."""
        if schema not in self.schemas:
            self.schemas.append(schema)
        number, versions = self.schemas.index(schema) + 1, self.subjects.setdefault(subject, [])
        versions += [number] * (number not in versions)
        return {"id": number, "subject": subject, "version": versions.index(number) + 1, **schema}

    def answer(self, path, query, body):
        match path:
            case ["schemas", "ids", number] if int(number) >= 2**31:
                pass
            case ["schemas", "ids", _] if self.lagging:
                self.lagging -= 1
                return 404, {"error_code": 40403, "message": "Schema not found"}
            case ["schemas", "ids", n] if (key := (*query.get("subject", ""), n)) in self.contexts:
                return 200, self.contexts[key]
            case ["schemas", "ids", number] if 0 < int(number) <= len(self.schemas):
                return self._formatted(self.schemas[int(number) - 1], query)
            case ["schemas", "ids", _]:
                return 404, {"error_code": 40403, "message": "Schema not found"}
            case ["subjects", subject, "versions", version] if subject in self.subjects:
                schema = self.schemas[self.subjects[subject][int(version) - 1] - 1]
                return self._formatted(self.register(subject, schema), query)
            case ["subjects", subject, *_] if body:
                return 200, self.register(subject, body)
            case ["subjects", *_]:
                return 404, {"error_code": 40401, "message": "Subject not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _formatted(self, schema, query):
        serialized = query.get("format") == ["serialized"]
        if schema.get("schemaType") == "PROTOBUF" and not (serialized and self.serializes):
            return 200, schema | {"schema": 'syntax = "proto3"; // The text of a .proto file.'}
        return 200, schema


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "{}")
        given = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic "))
        url = urlsplit(self.path)
        if self.server.failing:
            status, answer = self.server.failing, "<html>The proxy has no server.</html>"
        elif given.decode() != f"{USER}:{PASSWORD}":
            status, answer = 401, {"error_code": 401, "message": f"Unknown: {given.decode()}"}
        else:
            path = [unquote(part) for part in url.path.strip("/").split("/")]
            status, answer = self.server.answer(path, parse_qs(url.query), body)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass
