"""An S3 server on loopback, in this process.

    from tests.support.s3 import s3  # noqa: F401

    def test_it(s3):
        s3.put("in/a.csv", b"...")
        main(["run", model, s3.url("in/a.csv"), "--out", s3.url("out")])

The fixture gives each test a bucket, and points this process and its children at the server. A
process from `tests.support.warm` has an older environment, and must not be given s3:// addresses.
"""

import logging
import os
import threading
import uuid
from importlib.util import find_spec

import pytest

from alignstream.services import storage
from tests.support.needs import require

KEY_ID, SECRET = "AKIAMADEUPFORTESTS00", "made/up+secret"


class S3Server:
    def __init__(self):
        import boto3
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        moto = DomainDispatcherApplication(create_backend_app)

        def application(request, respond):
            if (status := self.refuse(request["REQUEST_METHOD"], request["PATH_INFO"])) is None:
                return moto(request, respond)
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond(f"{status} Refused", [])
            return [b""]

        self.refuse = lambda method, path: None
        """Replace it to answer requests with an HTTP status, such as 503."""
        self._server = make_server("127.0.0.1", 0, application, threaded=True)
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        self.endpoint = f"http://127.0.0.1:{self._server.port}"
        self.env = {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": KEY_ID,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_MAX_ATTEMPTS": "1",
        }
        session = boto3.session.Session(KEY_ID, SECRET, region_name="us-east-1")
        self.client = session.client("s3", endpoint_url=self.endpoint)
        self.bucket = f"test-{uuid.uuid4().hex}"

    def url(self, key=""):
        return f"s3://{self.bucket}/{key}"

    def put(self, key, content):
        self.client.put_object(Bucket=self.bucket, Key=key, Body=content)
        return self.url(key)

    def get(self, key):
        return self.client.get_object(Bucket=self.bucket, Key=key)["Body"].read()

    def names(self, prefix=""):
        found = self.client.list_objects_v2(Bucket=self.bucket, Prefix=prefix)
        return [item["Key"] for item in found.get("Contents", ())]

    def close(self):
        self._server.shutdown()
        self._server.server_close()


@pytest.fixture
def s3(monkeypatch):
    require(find_spec("boto3") and find_spec("moto"), "boto3 and moto are not installed")
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = S3Server()
    for name, value in server.env.items():
        monkeypatch.setenv(name, value)
    server.client.create_bucket(Bucket=server.bucket)
    storage.configure([])  # Drops the connections of earlier tests.
    yield server
    storage.configure([])
    server.close()
