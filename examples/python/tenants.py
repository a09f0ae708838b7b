"""A back end for many customers: each gets a tenant, with its own key and limits.

ASKD_URL=http://127.0.0.1:3000 ASKD_ADMIN_KEY=… python tenants.py acme globex
"""

import os
import sys

import httpx


def connect(key: str) -> httpx.Client:
    headers = {"authorization": f"Bearer {key}"}
    return httpx.Client(base_url=f"{os.environ['ASKD_URL']}/v1", headers=headers, timeout=90)


def sign_up(customer: str) -> str:
    """Gives the tenant's key. askd shows it only once, so a real back end stores it with the customer."""
    limits = {"concurrency": 20, "monthly_budget_usd": 50}
    with connect(os.environ["ASKD_ADMIN_KEY"]) as admin:
        reply = admin.post("tenants", json={"name": customer, "server_providers": True, "limits": limits})
        return str(reply.raise_for_status().json()["api_key"])


def answer(tenant: httpx.Client, user: str, question: str) -> str:
    chat = tenant.post("chats", json={"user": user}).raise_for_status().json()
    posted = tenant.post(f"chats/{chat['id']}/messages", json={"content": question}).raise_for_status().json()
    ask = tenant.get(f"asks/{posted['ask']['id']}", params={"wait": 60}).raise_for_status().json()
    return str(ask["answer"]["content"] if ask["answer"] else ask["error"] or ask["status"])


for customer in sys.argv[1:]:
    with connect(sign_up(customer)) as tenant:
        text = answer(tenant, "ada", f"Greet a user of {customer}.")
        chats = tenant.get("chats").raise_for_status().json()["data"]
        print(f"{customer} sees {len(chats)} chat: {text}")
