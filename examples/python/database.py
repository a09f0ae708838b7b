"""Asks a database a question, and prints the answer, its SQL and its rows.

ASKD_URL=http://127.0.0.1:3000 ASKD_API_KEY=… python database.py postgres://… "How many orders are open?"
"""

import os
import sys

import httpx

url, question = sys.argv[1:]
headers = {"authorization": f"Bearer {os.environ['ASKD_API_KEY']}"}
with httpx.Client(base_url=f"{os.environ['ASKD_URL']}/v1", headers=headers, timeout=150) as askd:
    askd.put("datasources/example", json={"url": url, "mode": "read_only"}).raise_for_status()
    chat = askd.post("chats", json={"datasource": "example"}).raise_for_status().json()
    posted = askd.post(f"chats/{chat['id']}/messages", json={"content": question}).raise_for_status().json()
    ask = askd.get(f"asks/{posted['ask']['id']}", params={"wait": 120}).raise_for_status().json()
    if not ask["answer"]:
        sys.exit(f"No answer: {ask['error'] or ask['status']}")
    print(ask["answer"]["content"])
    if query := ask["answer"].get("query"):
        result = askd.get(f"runs/{query['run_id']}").raise_for_status().json()
        print(query["sql"], result["columns"], *result["rows"], sep="\n")
