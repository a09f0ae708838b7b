"""The programs in examples/python, run as their first lines say."""

import json
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path

from conftest import PATIENCE, ROOT, Askd, Model


def start(askd: Askd, name: str, *arguments: str, url: str | None = None) -> subprocess.Popen[str]:
    env = {"ASKD_URL": url or askd.url, "ASKD_API_KEY": askd.key, "ASKD_ADMIN_KEY": askd.admin_key}
    command = [sys.executable, str(ROOT / "examples/python" / name), *arguments]
    return subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8")


def lines_of(program: subprocess.Popen[str], typed: str = "") -> list[str]:
    output, _ = program.communicate(typed, timeout=PATIENCE)
    assert program.returncode == 0
    return output.removeprefix("\ufeff").splitlines()


class Proxy:
    """Passes connections on to askd, until it cuts them."""

    def __init__(self, askd: Askd) -> None:
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"
        self.open: list[socket.socket] = []
        threading.Thread(target=self.accept, args=[int(askd.url.rsplit(":")[-1])], daemon=True).start()

    def accept(self, port: int) -> None:
        while True:
            ends = [self.listener.accept()[0], socket.create_connection(("127.0.0.1", port))]
            self.open += ends
            for direction in (ends, ends[::-1]):
                threading.Thread(target=self.copy, args=direction, daemon=True).start()

    def copy(self, source: socket.socket, target: socket.socket) -> None:
        with suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    def cut(self) -> None:
        for end in list(self.open):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


def test_tenants(askd: Askd, model: Model) -> None:
    for text in ("Hello", "Hi"):
        model.reply().text(text).end()
    assert lines_of(start(askd, "tenants.py", "acme", "globex")) == [
        "acme sees 1 chat: Hello",
        "globex sees 1 chat: Hi",
    ]


def test_resume(askd: Askd, model: Model) -> None:
    proxy, reply = Proxy(askd), model.reply().text("Once ")
    program = start(askd, "resume.py", "A story", url=proxy.url)
    assert program.stdout and program.stdout.read(5) == "Once "
    proxy.cut()
    reply.text("upon a time").end()
    assert lines_of(program) == ["upon a time"]


def test_approval(askd: Askd, model: Model) -> None:
    for typed, result in [("y\n", "Order 17 has been refunded."), ("n\n", "denied")]:
        model.reply().call("refund", {"order": 17})
        reply = model.reply().text("Done").end()
        assert lines_of(start(askd, "approval.py", "Refund 17"), typed) == [
            "Run refund with {'order': 17}? [y/N] Done"
        ]
        assert result in reply.request()["messages"][-1]["content"][0]["content"]


def test_batch(askd: Askd, model: Model, tmp_path: Path) -> None:
    (table := tmp_path / "reviews.csv").write_text("id,review\n7,Lovely\n")
    model.reply().text('{"mood": "happy"}').end()
    assert lines_of(start(askd, "batch.py", str(table))) == [
        "id,review,label.mood,status,error",
        "7,Lovely,happy,completed,",
    ]


def test_database(askd: Askd, model: Model, tmp_path: Path) -> None:
    with closing(sqlite3.connect(path := tmp_path / "shop.db")) as shop:
        shop.executescript("CREATE TABLE orders (id INTEGER PRIMARY KEY); INSERT INTO orders VALUES (1), (2)")
    model.reply().text(json.dumps({"route": "data", "intent": None})).end()
    model.reply().call("execute_query", {"sql": "SELECT COUNT(*) AS n FROM orders"})
    model.reply().text("Two").end()
    printed = lines_of(start(askd, "database.py", f"sqlite://{path}", "How many orders?"))
    assert printed == ["Two", "SELECT COUNT(*) AS n FROM orders", "['n']", "[2]"]
