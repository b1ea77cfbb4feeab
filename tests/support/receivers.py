"""Servers on loopback that take alerts."""

import contextlib
import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import get_args

from aiosmtpd.controller import Controller

from orchestrator.store.incidents import Event
from tests.support.servers import free_port

SECRET = "s3cret-t0ken"
# On a busy disk one commit can outlast a test's short alert delay, and that is rightly an alert.
ALL_BUT_STORE = [event for event in get_args(Event) if event != "store"]


def logged(caplog):
    """The records with all their fields, which ``caplog.text`` lacks."""
    return "\n".join(f"{vars(record)} {record.getMessage()}" for record in caplog.records)


class Webhook(contextlib.AbstractContextManager):
    """``taken`` holds the bodies that it answered with 200. While ``open`` is clear, requests hang."""

    def __init__(self):
        self.taken, self.requests, self.status, self.open = [], [], 200, threading.Event()
        self.max_bytes = float("inf")
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                hook.requests.append((self.path, self.headers))
                hook.open.wait()
                too_long = int(self.headers["Content-Length"]) > hook.max_bytes
                if (status := 413 if too_long else hook.status) == 200:
                    hook.taken.append(body)
                self.send_response(status)
                self.send_header("Location", "/elsewhere")
                self.end_headers()

            def log_message(self, *_):
                pass

        self.open.set()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/{SECRET}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.open.set()
        self._server.shutdown()
        self._server.server_close()

    def told(self):
        return [(body["event"], body["status"], *body["nodes"]) for body in self.taken]


class Mailbox(contextlib.AbstractContextManager):
    def __init__(self):
        self.taken, port = [], free_port()
        self.url = (
            f"mailto://127.0.0.1:{port}?from=radiomap@example.org&to={SECRET}@example.org&mode=insecure"
        )
        self._server = Controller(self, hostname="127.0.0.1", port=port, server_hostname="localhost")
        self._server.start()

    async def handle_DATA(self, _server, _session, envelope):
        self.taken.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def __exit__(self, *_):
        self._server.stop()
