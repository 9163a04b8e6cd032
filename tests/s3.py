"""A small S3 server on loopback that can be far away, busy, or out. It costs next to no CPU."""

import contextlib
import os
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

BUCKET = "bucket"
#: As a fault: close the connection with no answer.
DROP = "drop"


def environment_for(endpoint):
    """This process's, with no way to any other store or to real credentials."""
    kept = {k: v for k, v in os.environ.items() if not re.search(r"^AWS_|_PROXY$", k.upper())}
    return kept | {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def setup(self):
        time.sleep(self.server.round_trip)  # TCP's handshake
        super().setup()

    def handle(self):
        with contextlib.suppress(ConnectionError):
            super().handle()

    def handle_expect_100(self):
        time.sleep(self.server.round_trip)
        return super().handle_expect_100()

    def log_message(self, *_):
        pass

    def respond(self):
        url = urlsplit(self.path)
        bucket, _, key = unquote(url.path).lstrip("/").partition("/")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        time.sleep(self.server.round_trip)
        fault = self.server.fault(self.command, key)
        if any(f"={key}/" in self.headers["Authorization"] for key in self.server.expired):
            fault = 400, "ExpiredToken"
        if fault == DROP:
            self.close_connection = True
            return
        if bucket != BUCKET:
            fault = 404, "NoSuchBucket"
        status, answer = fault or self.act(key, parse_qs(url.query), body)
        if status >= 400:
            answer = f"<Error><Code>{answer}</Code><Message>{answer}</Message></Error>".encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(answer)

    do_GET = do_HEAD = do_PUT = do_POST = respond

    def act(self, key, query, body):
        objects = self.server.objects
        if self.command == "PUT":
            objects[key] = body
            return 200, b""
        if self.command == "POST":
            errors = ""
            for doomed in re.findall("<Key>(.*?)</Key>", body.decode()):
                if code := self.server.delete_fault(doomed):
                    errors += f"<Error><Key>{doomed}</Key><Code>{code}</Code></Error>"
                else:
                    objects.pop(doomed, None)
            return 200, f"<DeleteResult>{errors}</DeleteResult>".encode()
        if key:
            return (200, objects[key]) if key in objects else (404, "NoSuchKey")
        entries = [
            f"<Contents><Key>{name}</Key><Size>{len(data)}</Size></Contents>"
            for name, data in sorted(objects.copy().items())
            if name.startswith(query.get("prefix", [""])[0])
        ]
        listing = f"<KeyCount>{len(entries)}</KeyCount>{''.join(entries)}"
        return 200, f"<ListBucketResult>{listing}</ListBucketResult>".encode()


class Server(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, round_trip=0.0):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.round_trip, self.objects = round_trip, {}
        #: From a request's method and key: None, DROP, or a status and an error code.
        self.fault = lambda method, key: None
        #: From one key of a bulk delete: None, or an error code.
        self.delete_fault = lambda key: None
        #: The ids of access keys.
        self.expired = set()
        self.environment = environment_for(f"http://127.0.0.1:{self.server_port}")

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
