"""Labels each row of a table that has a column `review`, and prints the table with the labels.

ASKD_URL=http://127.0.0.1:3000 ASKD_API_KEY=… python batch.py reviews.csv
"""

import os
import sys

import httpx

MOOD = {"type": "object", "properties": {"mood": {"enum": ["happy", "unhappy"]}}, "required": ["mood"]}

headers = {"authorization": f"Bearer {os.environ['ASKD_API_KEY']}"}
with httpx.Client(base_url=f"{os.environ['ASKD_URL']}/v1", headers=headers, timeout=90) as askd:
    with open(sys.argv[1], "rb") as table:
        file = askd.post("files", files={"file": table}).raise_for_status().json()
    job = {
        "file_id": file["id"],
        "prompts": {"label": "How does this customer feel? {{review}}"},
        "schema": MOOD,
    }
    batch = askd.post("batches", json=job).raise_for_status().json()
    while batch["status"] == "running":
        batch = askd.get(f"batches/{batch['id']}", params={"wait": 5}).raise_for_status().json()
        print(batch["status"], batch["counts"], file=sys.stderr)
    results = askd.get(f"batches/{batch['id']}/results", params={"format": "csv"}).raise_for_status()
    sys.stdout.buffer.write(results.content)
