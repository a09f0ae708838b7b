"""A tool that this program runs, once the person at the terminal has said yes.

ASKD_URL=http://127.0.0.1:3000 ASKD_API_KEY=… python approval.py "Refund order 17"
"""

import os
import sys

import httpx

REFUND = {
    "description": "Refunds an order in full",
    "parameters": {"type": "object", "properties": {"order": {"type": "integer"}}, "required": ["order"]},
    "approval": "user",
}


def refund(order: int) -> str:
    return f"Order {order} has been refunded."


headers = {"authorization": f"Bearer {os.environ['ASKD_API_KEY']}"}
with httpx.Client(base_url=f"{os.environ['ASKD_URL']}/v1", headers=headers, timeout=90) as askd:
    askd.put("tools/refund", json=REFUND).raise_for_status()
    chat = askd.post("chats", json={"tools": ["refund"]}).raise_for_status().json()
    ask = (
        askd.post(f"chats/{chat['id']}/messages", json={"content": sys.argv[1]})
        .raise_for_status()
        .json()["ask"]
    )
    path = f"asks/{ask['id']}"
    while not ask["finished_at"]:
        ask = askd.get(path, params={"wait": 60}).raise_for_status().json()
        for call in ask["pending"]:
            if call["needs"] == "approval":
                is_yes = input(f"Run {call['name']} with {call['arguments']}? [y/N] ") == "y"
                reply = askd.post(f"{path}/approvals", json={"tool_call_id": call["id"], "approve": is_yes})
            else:
                result = refund(call["arguments"]["order"])
                reply = askd.post(
                    f"{path}/tool_results", json={"tool_call_id": call["id"], "content": result}
                )
            reply.raise_for_status()
    print(ask["answer"]["content"] if ask["answer"] else ask["error"])
