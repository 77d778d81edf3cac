"""`wcmdp app` in a process of its own, on a free loopback port."""

import http.client
import json
import subprocess
import sys
from urllib.parse import urlsplit


class Served:
    def __init__(self, model, command=(sys.executable, "-m", "wcmdp_model"), **options):
        line = [*command, "app", model, "--port", "0", "--no-browser"]
        self.process = subprocess.Popen(line, stdout=subprocess.PIPE, text=True, **options)
        self.address = self.process.stdout.readline().removeprefix("Open ").strip()
        parts = urlsplit(self.address)
        self.port, self.token = parts.port, parts.query.removeprefix("token=")

    def call(self, method, path, body=None, **headers):
        """Gives the status, and the body, which is parsed if it is JSON."""
        sent = {"X-Token": self.token, "Content-Type": "application/json"} | headers
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        content = body if isinstance(body, bytes | None) else json.dumps(body)
        connection.request(method, path, content, sent)
        response = connection.getresponse()
        content = response.read()
        connection.close()
        is_json = response.getheader("Content-Type") == "application/json"
        return response.status, json.loads(content) if is_json else content

    def run(self, path, body=None, **headers):
        """Starts a job, and gives its last status."""
        assert (answer := self.call("POST", path, body, **headers))[0] == 202, answer
        status = {"state": "running", "stage": "Starting"}
        while status["state"] == "running":
            status = self.call("GET", f"/api/job?stage={status['stage'].replace(' ', '+')}")[1]
        return status

    def solve(self, name, **changes):
        return self.run("/api/scenarios", {"name": name, "changes": changes, "replace": True})

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.communicate(timeout=30)
