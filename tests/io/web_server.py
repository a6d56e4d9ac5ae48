"""An HTTP server on this machine, with byte ranges, for the files of one folder."""

import base64
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote

SECRET = "s3cr3t-t0ken"


class Server(ThreadingHTTPServer):
    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.url = folder, f"http://127.0.0.1:{self.server_port}"
        self.sent, self.has_ranges, self.is_private, self.failing = 0, True, False, "^$"
        self.absent, self.forbidden, self.ignores_case, self.has_versions = 404, "^$", False, True
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def handle_error(self, request, address):
        """A client may hang up early."""


class _Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self._answer()

    def do_GET(self):
        body = self._answer()
        self.server.sent += len(body)
        self.wfile.write(body)

    def _answer(self):
        name, _, query = self.path.partition("?")
        asked = parse_qs(query)
        own = asked.get("id", [unquote(name).lstrip("/")])[0]  # as a download script does
        file = self.server.folder / (own.lower() if self.server.ignores_case else own)
        basic = "Basic " + base64.b64encode(f"ann:{SECRET}".encode()).decode()
        is_known = asked.get("sig") == [SECRET] or self.headers["Authorization"] in (basic, SECRET)
        if (self.server.is_private and not is_known) or re.search(self.server.forbidden, name):
            return self._head(403)
        if re.search(self.server.failing, name):
            return self._head(500)
        if not file.is_file():
            return self._head(self.server.absent)
        body, version = file.read_bytes(), {"ETag": f'"{file.stat().st_mtime_ns}"'}
        version = version if self.server.has_versions else {}
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if not (wanted and self.server.has_ranges):
            return self._head(200, body, version)
        start, last = map(int, wanted.groups())
        version["Content-Range"] = f"bytes {start}-{last}/{len(body)}"
        return self._head(206, body[start : last + 1], version)

    def _head(self, status, body=b"", headers=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        return body

    def log_message(self, *_):
        pass
