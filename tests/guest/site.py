"""Runs in the guest: a feed that grows on request, a page that needs a worker, and a receiver."""

from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

entries = ["first"]
messages = []


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path == "/feed.xml":
            items = "".join(f"<item><guid>{e}</guid><title>{e}</title></item>" for e in entries)
            self.answer(f'<rss version="2.0"><channel>{items}</channel></rss>', "text/xml")
        elif self.path == "/page":
            self.answer("<html>" + "<p>A line of a long page.</p>" * 2000, "text/html")
        elif self.path == "/messages":
            self.answer("\n".join(messages))
        else:
            self.send_error(404)

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        if self.path == "/publish":
            entries.insert(0, body)
        else:
            messages.append(body)
        self.answer("")

    def answer(self, text, media_type="text/plain"):
        self.send_response(200)
        self.send_header("Content-Type", media_type)
        self.send_header("Content-Length", str(len(text.encode())))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


ThreadingHTTPServer(("", 8000), Handler).serve_forever()
