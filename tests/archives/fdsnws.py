"""A small FDSN web service on loopback, which can be told to misbehave."""

import hashlib
import threading
from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit
from urllib.request import parse_http_list, parse_keqv_list

from slopewatch.acquisition.miniseed import read_header
from slopewatch.model.times import SECOND_NS, from_iso


class Fdsnws:
    """Serves whole records that overlap the time asked. `mischief` may replace any reply."""

    def __init__(self, records, stationxml=None):
        self.records = [(read_header(record), record) for record in records]
        self.stationxml = stationxml or {}  # by station code
        self.queries = []  # of dataselect
        self.mischief = lambda query, body: None  # or (status, body, declared length)
        self.unknown_page = 200, b"<html>Welcome</html>", None  # as portable-fdsnws-dataselect
        self.password = None  # of any user, at queryauth
        service = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, body, length = service.reply(urlsplit(self.path))
                if "queryauth" in self.path and not service.admits(self.headers["Authorization"]):
                    status, body, length = 401, b"", 0
                self.send_response(status)
                self.send_header("WWW-Authenticate", 'Digest realm="FDSN", nonce="1"')
                if length is not None:
                    self.send_header("Content-Length", str(length))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()

    def admits(self, authorization):
        def md5(*parts):
            return hashlib.md5(":".join(parts).encode()).hexdigest()

        if authorization is None:
            return False
        said = parse_keqv_list(parse_http_list(authorization.removeprefix("Digest ")))
        secret = md5(said["username"], "FDSN", self.password)
        return said["response"] == md5(secret, "1", md5("GET", said["uri"]))

    def reply(self, url):
        query = dict(parse_qsl(url.query))
        if url.path == "/fdsnws/station/1/query" and self.stationxml:
            body = self.stationxml.get(query["station"], b"")
        elif url.path.removesuffix("auth") == "/fdsnws/dataselect/1/query":
            query |= {key: from_iso(query[key]) for key in ("starttime", "endtime")}
            self.queries.append(query)
            body = b"".join(record for head, record in self.records if _is_asked(head, query))
            if other := self.mischief(query, body):
                return other
        else:
            return self.unknown_page
        return 200 if body else 204, body, len(body)


def _is_asked(header, query):
    end_ns = header.start_ns + header.samples * SECOND_NS / header.sample_rate_hz
    return (
        header.station == f"{query['network']}.{query['station']}"
        and any(fnmatchcase(header.channel, one) for one in query["channel"].split(","))
        and header.start_ns <= query["endtime"]
        and end_ns > query["starttime"]
    )
