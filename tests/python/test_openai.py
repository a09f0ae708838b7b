"""The official `openai` package against askd, with Anthropic's dialect behind it."""

import base64
import json
from typing import Any

import openai
import pytest
from conftest import Askd, Model
from openai import OpenAI
from openai.types import Batch
from pydantic import BaseModel

MODEL = "claude-sonnet-4-6"
EMBEDDER = "mistral/mistral-embed"
PNG = base64.b64encode(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR").decode()
DELTA = "response.output_text.delta"


class Weather(BaseModel):
    city: str


def user(content: Any) -> list[Any]:
    return [{"role": "user", "content": content}]


def test_a_completion_with_an_image_and_a_format(askd: Askd, client: OpenAI, model: Model) -> None:
    reply = model.reply().text('{"city": "Oslo"}').end()
    image = {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{PNG}"}}
    completion = client.chat.completions.parse(model=MODEL, messages=user([image]), response_format=Weather)
    assert completion.choices[0].message.parsed == Weather(city="Oslo")
    assert completion.usage and completion.usage.total_tokens == 15
    assert reply.request()["messages"][0]["content"][0]["source"]["data"] == PNG
    assert askd.get("/v1/chats")["data"] == []
    assert MODEL in [listed.id for listed in client.models.list()]


def test_a_streamed_tool_round_trip(client: OpenAI, model: Model) -> None:
    tools, messages = [openai.pydantic_function_tool(Weather)], user("Rain?")
    reply = model.reply().call("Weather", {"city": "Oslo"})
    with client.chat.completions.stream(
        model=MODEL, messages=messages, tools=tools, tool_choice="required", parallel_tool_calls=False
    ) as stream:
        message = stream.get_final_completion().choices[0].message
    assert reply.request()["tool_choice"] == {"type": "any", "disable_parallel_tool_use": True}
    assert message.tool_calls and message.tool_calls[0].function.parsed_arguments == Weather(city="Oslo")

    messages += [message, {"role": "tool", "tool_call_id": message.tool_calls[0].id, "content": "Wet"}]
    reply = model.reply().text("Ye").text("s").end()
    chunks = list(
        client.chat.completions.create(
            model=MODEL, messages=messages, tools=tools, stream=True, stream_options={"include_usage": True}
        )
    )
    assert "".join(choice.delta.content or "" for chunk in chunks for choice in chunk.choices) == "Yes"
    assert chunks[-1].usage and chunks[-1].usage.completion_tokens == 5
    assert reply.request()["messages"][-1]["content"][0]["tool_use_id"] == "toolu_1"


def test_a_strict_tool_never_gets_wrong_arguments(client: OpenAI, model: Model) -> None:
    model.reply().call("Weather", {"town": "Oslo"})
    with pytest.raises(openai.InternalServerError, match="does not match the schema"):
        client.chat.completions.create(
            model=MODEL, messages=user("Q"), tools=[openai.pydantic_function_tool(Weather)]
        )


def test_embeddings(client: OpenAI) -> None:
    floats = client.embeddings.create(model=EMBEDDER, input=["a", "bc"], encoding_format="float")
    assert [item.embedding for item in floats.data] == [[1, 0.5], [2, 0.5]]
    # The strict check refuses the base64 that the SDK itself asks for.
    with OpenAI(base_url=client.base_url, api_key=client.api_key) as usual:
        assert usual.embeddings.create(model=EMBEDDER, input="abc").data[0].embedding == [3, 0.5]


def test_responses_chain_through_a_tool(client: OpenAI, model: Model) -> None:
    tools: Any = [{"type": "function", "name": "weather", "parameters": Weather.model_json_schema()}]
    model.reply().text("Wait.").call("weather", {"city": "Oslo"})
    with client.responses.stream(model=MODEL, input="Rain?", instructions="Be brief.", tools=tools) as stream:
        first = stream.get_final_response()
    call = first.output[1]
    assert call.type == "function_call" and json.loads(call.arguments) == {"city": "Oslo"}

    output: Any = {"type": "function_call_output", "call_id": call.call_id, "output": "Wet"}
    for more in (
        {"previous_response_id": first.id, "input": [output]},
        {"input": [*user("Rain?"), *first.output, output]},
    ):
        reply = model.reply().text('{"city": "Oslo"}').end()
        second = client.responses.parse(model=MODEL, tools=tools, text_format=Weather, **more)
        assert second.output_parsed == Weather(city="Oslo")
        sent = [[block["type"] for block in message["content"]] for message in reply.request()["messages"]]
        assert sent == [["text"], ["text", "tool_use"], ["tool_result"]]
        items = [item.type for item in client.responses.input_items.list(second.id, limit=1)]
        assert items == ["function_call_output", "function_call", "message", "message"]

    assert client.responses.retrieve(first.id).instructions == "Be brief."
    client.responses.delete(first.id)
    with pytest.raises(openai.NotFoundError):
        client.responses.retrieve(first.id)


def test_a_response_to_an_image(client: OpenAI, model: Model) -> None:
    reply = model.reply().text("A cat").end()
    image = {"type": "input_image", "image_url": f"data:image/png;base64,{PNG}"}
    assert client.responses.create(model=MODEL, input=user([image])).output_text == "A cat"
    assert reply.request()["messages"][0]["content"][0]["source"]["data"] == PNG


def test_a_background_stream_is_dropped_and_resumed(client: OpenAI, model: Model) -> None:
    reply = model.reply().text("Grüß ")
    with client.responses.create(model=MODEL, input="Q", background=True, stream=True) as stream:
        response_id = next(event.response.id for event in stream if event.type == "response.created")
        cursor = next(event.sequence_number for event in stream if event.type == DELTA)
    reply.text("dich").end()

    rest = list(client.responses.retrieve(response_id, stream=True, starting_after=cursor))
    assert "".join(event.delta for event in rest if event.type == DELTA) == "dich"
    with client.responses.stream(response_id=response_id, starting_after=cursor) as helper:
        assert "".join(event.delta for event in helper if event.type == DELTA) == "dich"
        assert helper.get_final_response().output_text == "Grüß dich"


def test_a_failure_after_text_is_a_failure(client: OpenAI, model: Model) -> None:
    reply = model.reply().text("Hel")
    stream = client.responses.create(model=MODEL, input="Q", background=True, stream=True)
    next(event for event in stream if event.type == DELTA)
    reply.fail()
    (last,) = stream
    assert last.type == "response.failed" and last.response.output == []
    assert client.responses.retrieve(last.response.id).status == "failed"


def test_a_cancel(client: OpenAI, model: Model) -> None:
    reply = model.reply()
    response = client.responses.create(model=MODEL, input="Q", background=True)
    reply.request()
    assert client.responses.cancel(response.id).status == "cancelled"


def test_a_conversation(client: OpenAI, model: Model) -> None:
    conversation = client.conversations.create(items=user("I am Ada"))
    added = client.conversations.items.create(
        conversation.id, items=[{"role": "assistant", "content": "Hello"}]
    )
    reply = model.reply().text("Ada").end()
    assert (
        client.responses.create(model=MODEL, input="Who am I?", conversation=conversation.id).output_text
        == "Ada"
    )
    assert len(reply.request()["messages"]) == 3
    item = client.conversations.items.retrieve(added.first_id, conversation_id=conversation.id)
    client.conversations.items.delete(item.id or "", conversation_id=conversation.id)
    assert len(list(client.conversations.items.list(conversation.id, limit=2))) == 3
    client.conversations.update(conversation.id, metadata={"a": "b"})
    assert client.conversations.retrieve(conversation.id).metadata == {"a": "b"}
    assert client.conversations.delete(conversation.id).deleted


def ended_batch(askd: Askd, client: OpenAI, endpoint: Any, body: dict[str, Any]) -> Batch:
    content = json.dumps({"custom_id": "a", "method": "POST", "url": endpoint, "body": body}).encode()
    file = client.files.create(file=("in.jsonl", content), purpose="batch")
    assert client.files.retrieve(file.id).bytes == len(content)
    batch = client.batches.create(input_file_id=file.id, endpoint=endpoint, completion_window="24h")
    askd.get(f"/v1/batches/{batch.id}?wait=60")
    return client.batches.retrieve(batch.id)


def test_a_batch(askd: Askd, client: OpenAI, model: Model) -> None:
    model.reply().text("A").end()
    batch = ended_batch(askd, client, "/v1/chat/completions", {"model": MODEL, "messages": user("Q")})
    assert [listed.id for listed in client.batches.list()] == [batch.id]
    assert batch.status == "completed" and batch.output_file_id
    result = json.loads(client.files.content(batch.output_file_id).text)
    assert (result["custom_id"], result["response"]["body"]["choices"][0]["message"]["content"]) == ("a", "A")
    assert client.files.delete(batch.input_file_id).deleted
    assert [listed.id for listed in client.files.list()] == [batch.output_file_id]


def test_a_batch_of_embeddings(askd: Askd, client: OpenAI) -> None:
    batch = ended_batch(askd, client, "/v1/embeddings", {"model": EMBEDDER, "input": "abc"})
    assert batch.output_file_id and not batch.error_file_id
    result = json.loads(client.files.content(batch.output_file_id).text)
    assert result["response"]["body"]["data"][0]["embedding"] == [3, 0.5]


def test_a_failed_row_is_in_the_error_file(askd: Askd, client: OpenAI, model: Model) -> None:
    model.reply().fail("invalid_request_error")
    batch = ended_batch(askd, client, "/v1/chat/completions", {"model": MODEL, "messages": user("Q")})
    assert batch.error_file_id and not batch.output_file_id
    result = json.loads(client.files.content(batch.error_file_id).text)
    assert (result["custom_id"], result["response"]["status_code"]) == ("a", 400)
