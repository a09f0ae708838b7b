"""Streams an answer over WebSocket, and goes on where it was whenever the connection drops.

ASKD_URL=http://127.0.0.1:3000 ASKD_API_KEY=… python resume.py "Tell me a story"
"""

import json
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

import httpx
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

URL = f"{os.environ['ASKD_URL']}/v1"
HEADERS = {"authorization": f"Bearer {os.environ['ASKD_API_KEY']}"}


def events(chat_id: str) -> Iterator[dict[str, Any]]:
    after = ""
    while True:
        try:
            with connect(
                f"ws{URL.removeprefix('http')}/chats/{chat_id}/ws{after}", additional_headers=HEADERS
            ) as socket:
                for frame in socket:
                    event = json.loads(frame)
                    after = f"?after={event['seq']}"
                    yield event
        except (ConnectionClosed, OSError):
            time.sleep(0.5)


def text_after(event: dict[str, Any], text: str) -> str:
    """The answer so far. This chat has one question, so there is only one answer to keep track of."""
    match event["type"]:
        case "snapshot":
            return "".join(
                message["content"] for message in event["messages"] if message["role"] == "assistant"
            )
        case "message.delta":
            return text + str(event.get("text", ""))
        case "message.completed":
            return str(event["message"]["content"])
        case "message.deleted":
            return ""
    return text


with httpx.Client(base_url=URL, headers=HEADERS) as askd:
    chat = askd.post("chats", json={}).raise_for_status().json()
    askd.post(f"chats/{chat['id']}/messages", json={"content": sys.argv[1]}).raise_for_status()

shown = ""
for event in events(chat["id"]):
    text = text_after(event, shown)
    print(text[len(shown) :] if text.startswith(shown) else f"\n[starting again]\n{text}", end="", flush=True)
    shown = text
    for ask in event.get("asks", [event["ask"]] if "ask" in event else []):
        if ask["finished_at"]:
            print()
            sys.exit(ask["error"] and ask["error"]["message"])
