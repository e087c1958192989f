"""Flask-WebSub's hub on loopback, with threads in place of Celery, and ways to misbehave."""

import base64
import hmac
import logging
import sqlite3
import threading
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import aiohttp
import flask
from flask_websub.hub import Hub, SQLite3HubStorage
from werkzeug.serving import make_server


class _Threads:
    """As much of Celery as the hub uses. A failed delivery is not retried."""

    def task(self, bind=False, **_):
        def wrap(function):
            if bind:
                context = SimpleNamespace(
                    request=SimpleNamespace(retries=0), retry=lambda **_: None
                )
                function = partial(function, context)
            return SimpleNamespace(
                delay=lambda *args: threading.Thread(target=function, args=args).start()
            )

        return wrap


class RealHub:
    def __init__(self, folder):
        self.requests = []  # the forms that it was sent
        self.outage = None  # an answer to give in place of the real one
        self._path = folder / "hub.db"
        self.hub = Hub(SQLite3HubStorage(str(self._path)), _Threads(), REQUEST_TIMEOUT=20)
        self._app = flask.Flask("hub")
        self._app.register_blueprint(self.hub.build_blueprint("/hub"))
        self._app.before_request(self._note)
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._server = make_server("127.0.0.1", 0, self._app, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.server_port}/hub"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    def grant(self, seconds):
        self._app.config.update(
            {f"HUB_{which}_LEASE_SECONDS": seconds for which in ("MIN", "DEFAULT", "MAX")}
        )

    def subscribers(self, topic):
        """The callback and the secret of each."""
        with closing(sqlite3.connect(self._path)) as connection:
            query = "select callback_url, secret from hub where topic_url = ?"
            return connection.execute(query, (topic,)).fetchall()

    def publish(self, topic, body=b"<feed/>"):
        headers = {"Link": f'<{self.url}>; rel="hub", <{topic}>; rel="self"'}
        content = {"headers": headers, "content": base64.b64encode(body).decode()}
        self.hub.send_change_notification.delay(topic, content)

    def _note(self):
        self.requests.append(flask.request.form.to_dict())
        return self.outage


async def ping(callback, secret, body=b"<feed/>", algorithm="sha256"):
    """Deliver a ping by hand, and return the status of the answer."""
    signature = secret and f"{algorithm}={hmac.new(secret.encode(), body, algorithm).hexdigest()}"
    headers = {"X-Hub-Signature": signature} if signature else {}
    async with aiohttp.request("POST", callback, data=body, headers=headers) as response:
        return response.status
