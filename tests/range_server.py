"""Serves the working folder on loopback with range requests, and prints its port.

A file NAME.refused holds two numbers: requests for bytes of NAME between them get 403.
"""

import re
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


class Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.answer()

    def do_GET(self):
        self.wfile.write(self.answer())

    def answer(self):
        path = Path(self.path.partition("?")[0].lstrip("/"))
        content = body = path.read_bytes() if path.is_file() else b""
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        status = (206 if wanted else 200) if content else 404
        if wanted and (refused := Path(f"{path}.refused")).exists():
            low, high = map(int, refused.read_text().split())
            if int(wanted[1]) <= high and int(wanted[2]) >= low:
                status, content, body = 403, b"", b""
        self.send_response(status)
        if content and not Path("unversioned").exists():
            self.send_header("ETag", f'"{path.stat().st_mtime_ns}"')
        if wanted and content:
            first, last = int(wanted[1]), min(int(wanted[2]), len(content) - 1)
            body = content[first : last + 1]
            self.send_header("Content-Range", f"bytes {first}-{last}/{len(content)}")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return body

    def log_message(self, *_):
        with open("requests.log", "a") as log:
            print(self.path.partition("?")[0], file=log)


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    print(server.server_port, flush=True)
    server.serve_forever()
