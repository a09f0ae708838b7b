"""askd's traces, as a receiver reads them with OpenTelemetry's own protobuf definitions."""

import json
import queue
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import httpx
import pytest
from conftest import PATIENCE, Askd, Model
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.trace.v1.trace_pb2 import Span, Status

TRACE, CALLER = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"
WITH_TEXT = {"OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT": "true"}


class Collector(ThreadingHTTPServer):
    daemon_threads = True

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.exports: queue.Queue[ExportTraceServiceRequest] = queue.Queue()
        self.may_reply = threading.Event()
        self.may_reply.set()

    def trace(self, count: int) -> list[Span]:
        """Waits for that many spans of the test's trace, and gives them in order."""
        spans: list[Span] = []
        while len(spans) < count:
            for part in self.exports.get(timeout=PATIENCE).resource_spans:
                assert values(part.resource)["service.name"] == "askd"
                spans += [
                    span for scope in part.scope_spans for span in scope.spans if span.trace_id.hex() == TRACE
                ]
        return sorted(spans, key=lambda span: span.start_time_unix_nano)


class Handler(BaseHTTPRequestHandler):
    server: Collector

    def do_POST(self) -> None:
        assert (self.path, self.headers["x-key"]) == ("/v1/traces", "1")
        self.server.exports.put(
            ExportTraceServiceRequest.FromString(self.rfile.read(int(self.headers["content-length"])))
        )
        self.server.may_reply.wait()
        self.send_response(200)
        self.end_headers()


@pytest.fixture
def collector() -> Iterator[Collector]:
    with Collector() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.may_reply.set()
        server.shutdown()


@pytest.fixture
def settings(collector: Collector, request: pytest.FixtureRequest) -> dict[str, str]:
    return {
        "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{collector.server_port}",
        "OTEL_EXPORTER_OTLP_HEADERS": "x-key=1",
        "OTEL_BSP_SCHEDULE_DELAY": "50",
    } | getattr(request, "param", {})


def values(holder: Any) -> dict[str, Any]:
    return {item.key: getattr(item.value, item.value.WhichOneof("value")) for item in holder.attributes}


def ask(askd: Askd, **chat: str) -> Any:
    headers = {"authorization": f"Bearer {askd.key}", "traceparent": f"00-{TRACE}-{CALLER}-01"}
    body = {"message": {"content": "Private question"}} | chat
    posted = httpx.post(f"{askd.url}/v1/chats", json=body, headers=headers, trust_env=False).json()
    return askd.get(f"/v1/asks/{posted['ask']['id']}?wait={PATIENCE}")


@pytest.mark.parametrize("settings", [{}, WITH_TEXT], indirect=True)
def test_one_trace_runs_from_the_post_to_each_call_tool_and_query(
    askd: Askd, model: Model, collector: Collector, settings: dict[str, str]
) -> None:
    headers = {"authorization": f"Bearer {askd.key}"}
    httpx.patch(f"{askd.url}/v1/datasources/demo", json={"grammar": False}, headers=headers, trust_env=False)
    model.reply().fail()
    model.reply().call("execute_query", {"sql": "SELECT 'Private row'"})
    model.reply().text("Private answer").end()
    name = ask(askd, datasource="demo")["answer"]["model"]

    spans = collector.trace(10)
    steps = [f"chat {name}", f"chat {name}", "execute_tool execute_query", "query demo", f"chat {name}"]
    assert [span.name for span in spans if span.name != "queue"] == ["POST /v1/chats", *steps]
    post, failed, _, tool, query, answer = (span for span in spans if span.name != "queue")
    assert post.parent_span_id.hex() == CALLER
    assert query.parent_span_id == tool.span_id
    assert all(span.parent_span_id == post.span_id for span in spans if span not in (post, query))
    assert (failed.status.code, values(failed)["error.type"]) == (
        Status.STATUS_CODE_ERROR,
        "provider_unavailable",
    )
    facts = values(answer)
    assert (facts["gen_ai.operation.name"], facts["gen_ai.provider.name"]) == ("chat", "anthropic")
    assert (facts["gen_ai.usage.input_tokens"], facts["gen_ai.usage.output_tokens"]) == (10, 5)
    assert [reason.string_value for reason in facts["gen_ai.response.finish_reasons"].values] == ["stop"]

    if WITH_TEXT.keys() <= settings.keys():
        assert json.loads(facts["gen_ai.output.messages"])[0]["parts"] == [
            {"type": "text", "content": "Private answer"}
        ]
        assert (
            "Private question" in facts["gen_ai.input.messages"]
            and "Private row" in values(query)["db.query.text"]
        )
    else:
        assert not any(b"Private" in span.SerializeToString() for span in spans)


@pytest.mark.parametrize(
    "settings", [{"OTEL_BSP_MAX_QUEUE_SIZE": "4", "OTEL_EXPORTER_OTLP_TIMEOUT": "600000"}], indirect=True
)
def test_a_collector_that_hangs_stops_no_answer(askd: Askd, model: Model, collector: Collector) -> None:
    collector.may_reply.clear()
    for turn in range(10):
        model.reply().text("A").end()
        assert ask(askd)["status"] == "completed"
        if turn == 0:
            collector.exports.get(timeout=PATIENCE)
