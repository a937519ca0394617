"""A webhook and a mail server on loopback, which keep what they get across an outage."""

import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.waiting import free_port

TOKEN, PASSWORD = "t0ken-in-the-path", "s3cret-word"


class Receiver:
    def __init__(self):
        self.port = free_port()
        self.messages = []  # (title, body)
        self._server = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        if self._server is not None:
            self.stop()

    @property
    def titles(self):
        return [title for title, _ in self.messages]


class Webhook(Receiver):
    def __init__(self):
        super().__init__()
        self.status, self.calls = 200, []
        self.may_answer = threading.Event()
        self.may_answer.set()
        self.url = f"json://ops:{PASSWORD}@127.0.0.1:{self.port}/{TOKEN}"
        self.heartbeat_url = f"http://127.0.0.1:{self.port}/{TOKEN}"

    def start(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                sent = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                hook.may_answer.wait()
                if hook.status == 200:
                    hook.messages.append((sent["title"], sent["message"]))
                self.answer(hook.status)

            def do_GET(self):
                hook.calls.append(self.path)
                self.answer(200 if self.path == "/login" else hook.status)

            def answer(self, status):
                self.send_response(status)
                self.send_header("Location", "/login")
                self.end_headers()
                self.wfile.write(self.path.encode())  # as many an error page does

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self._server.handle_error = lambda *_: None  # a sender that has given up
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()

    def stop(self):
        self.may_answer.set()
        self._server.shutdown()
        self._server.server_close()
        self._server = None


class MailServer(Receiver):
    def __init__(self):
        super().__init__()
        self.mails, self.tls_context = [], None
        addresses = "from=slope@example.org&to=duty@example.org"
        self.url = f"mailto://ops:{PASSWORD}@127.0.0.1:{self.port}?{addresses}"

    def start(self):
        def log_in(server, session, envelope, mechanism, login):
            return AuthResult(success=login.password == PASSWORD.encode(), handled=False)

        self._server = Controller(
            self,
            "127.0.0.1",
            self.port,
            server_hostname="localhost",
            ready_timeout=60,
            authenticator=log_in,
            auth_require_tls=False,
            tls_context=self.tls_context,
        )
        self._server.start()

    def stop(self):
        self._server.stop()
        self._server = None

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.mails.append(mail)
        self.messages.append((mail["Subject"], mail.get_body(["plain"]).get_content()))
        return "250 OK"
