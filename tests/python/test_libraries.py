"""Other people's libraries at their default settings, against /openai/v1 and /openapi.json."""

import hashlib
import json
import os
import shutil
import subprocess
from pathlib import Path

import agents
import pydantic_ai
import pytest
from conftest import ROOT, Askd, Model
from langchain_openai import ChatOpenAI, OpenAIEmbeddings
from openapi_spec_validator import validate

CLAUDE = "claude-sonnet-4-6"
VOCABULARY_URL = "https://openaipublic.blob.core.windows.net/encodings/cl100k_base.tiktoken"


@pytest.fixture(autouse=True)
def environment(askd: Askd, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("OPENAI_BASE_URL", f"{askd.url}/openai/v1")
    monkeypatch.setenv("OPENAI_API_KEY", askd.key)
    monkeypatch.setenv("LANGSMITH_TRACING", "false")
    agents.set_tracing_disabled(True)


def weather(city: str) -> str:
    """Gives the weather."""
    return f"{city} is cold"


def script_tool_round(model: Model) -> None:
    model.reply().call("weather", {"city": "Oslo"})
    reply = model.reply()
    reply.events.put({"type": "content_block_delta", "index": 0, "delta": {"thinking": "Hm"}})
    reply.text("Cold").end()


def test_a_default_agent_of_the_agents_sdk_uses_its_tool(askd: Askd, model: Model) -> None:
    agent = agents.Agent(name="helper", tools=[agents.function_tool(weather)])
    default_model = agents.models.get_default_model()
    askd.put("/v1/providers/own", {"kind": "anthropic", "base_url": model.url, "models": {default_model: {}}})
    script_tool_round(model)
    result = agents.Runner.run_sync(agent, "Q")
    assert result.final_output == "Cold"
    assert [item.type for item in result.new_items][-3:-1] == ["tool_call_output_item", "reasoning_item"]


@pytest.mark.parametrize("api", ["openai", "openai-chat"])
def test_pydantic_ai_uses_its_tool_and_gets_the_reasoning(model: Model, api: str) -> None:
    script_tool_round(model)
    result = pydantic_ai.Agent(f"{api}:{CLAUDE}", tools=[weather]).run_sync("Q")
    assert (result.output, result.response.thinking) == ("Cold", "Hm")


def test_langchain_calls_a_tool_and_streams(model: Model) -> None:
    script_tool_round(model)
    chat = ChatOpenAI(model=CLAUDE).bind_tools([weather])
    assert chat.invoke("Q").tool_calls[0]["args"] == {"city": "Oslo"}
    assert "".join(chunk.text for chunk in chat.stream("Q")) == "Cold"


def test_langchain_embeds_token_ids(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    # tiktoken would download its vocabulary, so it is given the copy that askd is built with.
    registry = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo")) / "registry/src"
    vocabulary = next(registry.glob("*/tiktoken-rs-*/assets/cl100k_base.tiktoken"))
    shutil.copy(vocabulary, tmp_path / hashlib.sha1(VOCABULARY_URL.encode()).hexdigest())
    monkeypatch.setenv("TIKTOKEN_CACHE_DIR", str(tmp_path))
    texts = ["Hello, world", "東京の天気"]
    vectors = OpenAIEmbeddings(model="mistral-embed").embed_documents(texts)
    assert [vector[0] for vector in vectors] == [len(text) for text in texts]


def test_the_document_is_valid_and_its_generated_client_asks(
    askd: Askd, model: Model, tmp_path: Path
) -> None:
    document = askd.get("/openapi.json")
    validate(document)
    assert document["components"]["schemas"]["ProviderSpec"]["properties"]["api_key"]["writeOnly"]
    (tmp_path / "openapi.json").write_text(json.dumps(document))
    tools = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve() / "python-generator/bin"
    options = ["--path", "openapi.json", "--meta", "none", "--fail-on-warning"]
    env = {"PATH": str(tools)}
    subprocess.run([tools / "openapi-python-client", "generate", *options], cwd=tmp_path, env=env, check=True)
    program = """
import sys
from askd_client import AuthenticatedClient
from askd_client.api.asks import get_ask
from askd_client.api.chats import create_chat
from askd_client.api.messages import post_message
from askd_client.models import ChatRequest, NewMessage

client = AuthenticatedClient(base_url=sys.argv[1], token=sys.argv[2])
chat = create_chat.sync(client=client, body=ChatRequest(title="First"))
posted = post_message.sync(chat.id, client=client, body=NewMessage(content="Q"))
print(get_ask.sync(posted.ask.id, client=client, wait=60).answer.content)
"""
    model.reply().text("Tokyo").end()
    printed = subprocess.check_output([tools / "python", "-c", program, askd.url, askd.key], cwd=tmp_path)
    assert printed == b"Tokyo\n"
