"""A stand-in for BigQuery's REST API on loopback, for answers that its emulator never gives."""

import json
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


def failure(status, reason):
    return status, {"error": {"code": status, "message": reason, "errors": [{"reason": reason}]}}


def row_errors(indexes, reason, message=""):
    errors = [{"reason": reason, "message": message}]
    return 200, {"insertErrors": [{"index": index, "errors": errors} for index in indexes]}


class FakeBigQuery(ThreadingHTTPServer):
    """The dataset `pr:d`. `judge(table, rows)` may answer an insert with a status and a body."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.endpoint = f"http://127.0.0.1:{self.server_port}"
        self.flags = ["--bigquery", "pr:d", "--bigquery-endpoint", self.endpoint]
        self.judge = lambda table, rows: None
        self.tables, self.rows, self.inserts = {}, defaultdict(list), 0
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def answer(self, method, path, body):
        if path[-1] == "insertAll":
            return self._insert(path[-2], [row["json"] for row in body["rows"]])
        if path[-1] == "tables":
            name = body["tableReference"]["tableId"]
            if name in self.tables:
                return failure(409, "duplicate")
            return 200, self.tables.setdefault(name, body)
        if path[-2] == "tables":
            self.tables[path[-1]] |= body if method == "PATCH" else {}
            return 200, self.tables[path[-1]] | {"numRows": str(len(self.rows[path[-1]]))}
        return 200, {"datasetReference": {"projectId": "pr", "datasetId": "d"}}

    def _insert(self, table, rows):
        self.inserts += 1
        assert {name for row in rows for name in row} <= set(self.columns(table))
        status, answer = self.judge(table, rows) or (200, {})
        refused = {error["index"] for error in answer.get("insertErrors", ())}
        if status == 200:
            self.rows[table] += (row for n, row in enumerate(rows) if n not in refused)
        return status, answer

    def columns(self, table):
        return [column["name"] for column in self.tables[table]["schema"]["fields"]]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        assert "Authorization" not in self.headers
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "{}")
        status, answer = self.server.answer(self.command, urlsplit(self.path).path.split("/"), body)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    do_POST = do_PATCH = do_GET

    def log_message(self, *_):
        pass
