"""A real askd, and a model that speaks Anthropic's dialect and is played by the test."""

import json
import os
import queue
import re
import subprocess
import threading
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import pytest
from openai import OpenAI

ROOT = Path(__file__).parents[2]
PROGRAM = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "debug/askd"
PATIENCE = 60


class Reply:
    """What the model says to one request. It may be written before that has come, and while it is read."""

    def __init__(self) -> None:
        self.events: queue.Queue[dict[str, Any]] = queue.Queue()
        self.requests: queue.Queue[dict[str, Any]] = queue.Queue()
        self.events.put({"type": "message_start", "message": {"usage": {"input_tokens": 10}}})

    def text(self, text: str) -> "Reply":
        self.events.put(
            {"type": "content_block_delta", "index": 0, "delta": {"type": "text_delta", "text": text}}
        )
        return self

    def call(self, name: str, arguments: dict[str, Any]) -> "Reply":
        block = {"type": "tool_use", "id": "toolu_1", "name": name, "input": arguments}
        self.events.put({"type": "content_block_start", "index": 1, "content_block": block})
        return self.end("tool_use")

    def end(self, reason: str = "end_turn") -> "Reply":
        self.events.put(
            {"type": "message_delta", "delta": {"stop_reason": reason}, "usage": {"output_tokens": 5}}
        )
        self.events.put({"type": "message_stop"})
        return self

    def fail(self, kind: str = "overloaded_error") -> None:
        self.events.put({"type": "error", "error": {"type": kind, "message": "No"}})

    def request(self) -> dict[str, Any]:
        return self.requests.get(timeout=PATIENCE)


class Model(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.replies: queue.Queue[Reply] = queue.Queue()
        self.url = f"http://127.0.0.1:{self.server_port}"

    def reply(self) -> Reply:
        reply = Reply()
        self.replies.put(reply)
        return reply


class Handler(BaseHTTPRequestHandler):
    server: Model

    def do_POST(self) -> None:
        body = json.loads(self.rfile.read(int(self.headers["content-length"])))
        embeds = self.path.endswith("/embeddings")
        self.send_response(200)
        self.send_header("content-type", "application/json" if embeds else "text/event-stream")
        self.end_headers()
        if embeds:
            data = [
                {"index": index, "embedding": [len(text), 0.5]} for index, text in enumerate(body["input"])
            ]
            self.wfile.write(json.dumps({"data": data, "usage": {"prompt_tokens": 3}}).encode())
            return
        reply = self.server.replies.get(timeout=PATIENCE)
        reply.requests.put(body)
        while True:
            event = reply.events.get()
            self.wfile.write(f"event: {event['type']}\ndata: {json.dumps(event)}\n\n".encode())
            if event["type"] in ("message_stop", "error"):
                return


@dataclass
class Askd:
    url: str
    key: str
    admin_key: str

    def get(self, path: str) -> Any:
        request = urllib.request.Request(self.url + path, headers={"authorization": f"Bearer {self.key}"})
        with urllib.request.urlopen(request) as response:
            return json.load(response)

    def put(self, path: str, body: dict[str, Any]) -> None:
        headers = {"authorization": f"Bearer {self.key}"}
        request = urllib.request.Request(self.url + path, json.dumps(body).encode(), headers, method="PUT")
        urllib.request.urlopen(request).close()


@pytest.fixture
def model() -> Iterator[Model]:
    with Model() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def settings() -> dict[str, str]:
    """More variables for askd. A test file may put its own in place of this."""
    return {}


@pytest.fixture
def askd(model: Model, settings: dict[str, str], tmp_path: Path) -> Iterator[Askd]:
    env = {"ASKD_DATA_DIR": str(tmp_path), "PORT": "0"} | settings
    env |= {"ANTHROPIC_API_KEY": "sk-1", "ANTHROPIC_BASE_URL": model.url}
    env |= {"MISTRAL_API_KEY": "sk-2", "MISTRAL_BASE_URL": model.url}
    with subprocess.Popen(
        [PROGRAM, "serve", "--demo"], env=env, cwd=tmp_path, stdout=subprocess.PIPE, text=True
    ) as server:
        assert server.stdout
        url = next(found[0] for line in server.stdout if (found := re.search(r"http://[\w.]+:\d+", line)))
        yield Askd(url, *((tmp_path / name).read_text().strip() for name in ("default.key", "admin.key")))
        server.kill()


@pytest.fixture
def client(askd: Askd) -> Iterator[OpenAI]:
    # The SDK's own check that every object has the fields and the types that it declares.
    with OpenAI(
        base_url=f"{askd.url}/openai/v1", api_key=askd.key, timeout=PATIENCE, _strict_response_validation=True
    ) as client:
        yield client


@dataclass
class Terminal:
    """The commands, in a folder of their own."""

    folder: Path
    env: dict[str, str]

    def run(self, *arguments: str, piped: bytes | None = None) -> tuple[int, str, str]:
        """Returns the exit code, the output and the notes."""
        done = subprocess.run(
            [PROGRAM, *arguments],
            input=piped,
            stdin=subprocess.DEVNULL if piped is None else None,
            env=self.env,
            cwd=self.folder,
            capture_output=True,
            check=False,
            timeout=PATIENCE * 2,
        )
        return done.returncode, done.stdout.decode(), done.stderr.decode()

    def save(self, name: str, content: bytes | str) -> str:
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name


@pytest.fixture
def terminal(askd: Askd, tmp_path: Path) -> Terminal:
    return Terminal(tmp_path, {"ASKD_URL": askd.url, "ASKD_API_KEY": askd.key})
