"""An unreliable network between the client and a real service, on loopback."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


@contextmanager
def relay(url, fault=lambda method, path, count: None):
    """Yields the relay's URL and a list of (method, path, body).

    `fault` is told how often it has seen this method and path before. It returns "busy" (503, not passed on),
    "lost" (passed on, but never answered), "cut" (half answered) or nothing.
    """
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body, path = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.path.partition("?")[0]
            trouble = fault(self.command, path, sum(each[:2] == (self.command, path) for each in seen))
            seen.append((self.command, path, body))
            if trouble == "busy":
                reply = httpx.Response(503, json={"detail": "Come back later."})
            else:
                reply = upstream.request(self.command, self.path, content=body, headers=dict(self.headers))
            if trouble != "lost":
                self.send_response(reply.status_code)
                self.send_header("Content-Length", str(len(reply.content)))
                self.end_headers()
                self.wfile.write(reply.content[: len(reply.content) // 2 if trouble == "cut" else None])

        do_POST = do_DELETE = do_GET

        def log_message(self, *_):
            pass

    with httpx.Client(base_url=url, timeout=90) as upstream, ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", seen
        finally:
            server.shutdown()
