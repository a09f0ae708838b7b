#!/usr/bin/env python3
"""Rewrites shared/llm/data/models.jsonl, the seed of the model registry. Needs Python 3.11 and pip.

It downloads three packages from PyPI and reads their files as data, without installing or running them:

- genai-prices has the prices.
- LiteLLM has the ids, limits, capabilities and shutdown dates, and the prices that genai-prices lacks.
- OpenAI's client has the shutdown dates of OpenAI's models.

The file's present rows fill in whatever the packages leave out, so no model is ever dropped.
"""

import ast
import json
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any, NamedTuple

REGISTRY = Path(__file__).resolve().parent.parent / "shared/llm/data/models.jsonl"

# Some prices depend on the date or the time of day. The registry holds those that apply at this moment.
PRICED_AT = datetime.combine(datetime.now(UTC), time(12), UTC)

# The capabilities, in the order in which they are written.
CAPABILITIES = ["tools", "reasoning", "structured_output", "vision", "pdf", "audio", "embeddings"]

# askd's kinds of provider, and the provider in genai-prices that prices each.
GENAI_PROVIDERS = {
    "anthropic": "anthropic",
    "azure": "azure",
    "bedrock": "aws",
    "deepseek": "deepseek",
    "gemini": "google",
    "groq": "groq",
    "mistral": "mistral",
    "openai": "openai",
    "openrouter": "openrouter",
    "vertex": "google",
    "xai": "x-ai",
}

# LiteLLM's providers, where their names differ from askd's kinds.
LITELLM_KINDS = {
    "bedrock_converse": "bedrock",
    "vertex_ai": "vertex",
    "vertex_ai-anthropic_models": "vertex",
    "vertex_ai-embedding-models": "vertex",
    "vertex_ai-language-models": "vertex",
}

# The ids that each kind takes. The sources also list ids of their own making, such as `eu/gpt-4o` for a
# region's price, and models that sit behind another API of the same vendor.
ID_PATTERNS = {
    "anthropic": r"claude-[a-z]+-.+|claude-\d.+",
    "azure": r"(gpt-|o\d|codex-|text-embedding-)[^/:]*",
    "bedrock": r"[a-z][a-z0-9-]+\.[^/@]+",
    "deepseek": r"deepseek-[^/:]+",
    "gemini": r"(gemini|gemma)-[^/:]+(?<!-maas)",
    "groq": r".+",
    "mistral": r"[^/:]+",
    "openai": r"(gpt-(?!oss)|o\d|chat|codex-|daybreak-|text-embedding-)[^/:]*",
    "openrouter": r"[^/]+/[^/]+(?<!:batch)",
    "vertex": r"(gemini-|claude-|text-embedding-|text-multilingual-embedding-)[^/:]+",
    "xai": r"grok-[^/:]+",
}

# These words mark a model that is not for chat or for embedding text. The sources call some of them "chat".
OTHER_PURPOSES = re.compile(
    r"\b(image|tts|transcribe|whisper|orpheus|voice|sonic|lyria|live|realtime|streaming|ocr|rerank|moderation"
    r"|prompt-guard|llama-guard|nano-banana|decision|gemini-omni|voxtral-mini-2602|turbo-instruct)\b"
    r"|^gpt-.*audio|\.ft-|twelvelabs|content-safety"
)

# The prefixes of Bedrock's inference profiles.
BEDROCK_AREAS = ("apac.", "au.", "ca.", "eu.", "global.", "in.", "jp.", "us.", "us-gov.")

# askd's names for the parts of a price, and each source's.
GENAI_PRICES = {
    "input": "input_mtok",
    "output": "output_mtok",
    "cached_input": "cache_read_mtok",
    "cache_write": "cache_write_mtok",
}
LITELLM_PRICES = {
    "input": "input_cost_per_token",
    "output": "output_cost_per_token",
    "cached_input": "cache_read_input_token_cost",
    "cache_write": "cache_creation_input_token_cost",
}

LITELLM_CAPABILITIES = {
    "tools": "supports_function_calling",
    "reasoning": "supports_reasoning",
    "structured_output": "supports_response_schema",
    "vision": "supports_vision",
    "pdf": "supports_pdf_input",
    "audio": "supports_audio_input",
}

Json = dict[str, Any]

# One part of a price: dollars for a million tokens, by the number of input tokens above which that applies.
Rates = dict[int, float]


class Model(NamedTuple):
    kind: str
    id: str


@dataclass
class Sources:
    genai_providers: dict[str, Json]
    litellm_entries: dict[Model, Json]
    openai_shutdown_dates: dict[Model, str]
    old_rows: dict[Model, Json]


def main() -> None:
    sources = Sources(
        genai_providers=parse_genai(download("genai-prices", "genai_prices/data.py")),
        litellm_entries=parse_litellm(
            download("litellm", "litellm/model_prices_and_context_window_backup.json")
        ),
        openai_shutdown_dates=parse_openai(download("openai", "openai/types/shared/chat_model.py")),
        old_rows=parse_registry(REGISTRY.read_text(encoding="utf-8")),
    )
    listed = {*sources.litellm_entries, *genai_models(sources.genai_providers)}
    models = {model for model in listed if is_wanted(model)} | set(sources.old_rows)
    rows = [[model.kind, model.id, facts_of(model, sources)] for model in sorted(models)]
    lines = [json.dumps(row, separators=(",", ":"), ensure_ascii=False) + "\n" for row in rows]
    REGISTRY.write_text("".join(lines), encoding="utf-8")
    print(f"Wrote {len(rows)} models. Name the versions above in shared/llm/data/README.md.")


def download(package: str, path: str) -> str:
    """Returns the text of one file in the newest wheel of a package."""
    with tempfile.TemporaryDirectory() as folder:
        options = ["--quiet", "--disable-pip-version-check", "--no-deps", "--only-binary=:all:"]
        subprocess.run([sys.executable, "-m", "pip", "download", *options, "-d", folder, package], check=True)
        wheel = next(Path(folder).glob("*.whl"))
        print(package, wheel.name.split("-")[1])
        with zipfile.ZipFile(wheel) as archive:
            return archive.read(path).decode()


def parse_registry(text: str) -> dict[Model, Json]:
    rows = [json.loads(line) for line in text.splitlines()]
    return {Model(kind, model_id): facts for kind, model_id, facts in rows}


def is_wanted(model: Model) -> bool:
    return bool(re.fullmatch(ID_PATTERNS[model.kind], model.id)) and not OTHER_PURPOSES.search(model.id)


# Merging the sources


def facts_of(model: Model, sources: Sources) -> Json:
    """Takes each fact from the best source that has it."""
    genai = find_genai_entry(model, sources.genai_providers)
    litellm = sources.litellm_entries.get(model, {})
    old = sources.old_rows.get(model, {})
    # A vendor may withdraw a date, so the old one stays only for a model that LiteLLM does not list.
    shutdown_date = litellm.get("deprecation_date") if litellm else old.get("shutdown_date")
    facts = {
        "name": old.get("name") or genai.get("name"),
        # The window in genai-prices comes last, because it often counts the output as well.
        "context_window": (
            litellm.get("max_input_tokens") or old.get("context_window") or genai.get("context_window")
        ),
        "max_output_tokens": litellm.get("max_output_tokens") or old.get("max_output_tokens"),
        "capabilities": capabilities_of(model, litellm, old.get("capabilities")),
        **price_fields_of(model, genai, litellm, old),
        "price_change": price_change_of(genai, litellm, model),
        "stream": None if litellm.get("supports_native_streaming", old.get("stream", True)) else False,
        "shutdown_date": sources.openai_shutdown_dates.get(model, shutdown_date),
    }
    if is_embedding(model):
        # Some rows hold the length of the vector in this field.
        del facts["max_output_tokens"]
    return {field: value for field, value in facts.items() if value is not None}


def price_fields_of(model: Model, genai: Json, litellm: Json, old: Json) -> Json:
    """Returns `prices` and `price_tiers`, both from one source."""
    if model.id.endswith(":free"):
        return {"prices": {"input": 0, "output": 0}}
    candidates = [genai_rates(genai), litellm_rates(litellm)]
    if litellm_prices_more_exactly(model):
        candidates.reverse()
    for rates in candidates:
        if is_embedding(model):
            rates["output"] = {0: 0}
        if 0 in rates["input"] and 0 in rates["output"]:
            return price_fields(rates)
    return {"prices": old.get("prices"), "price_tiers": old.get("price_tiers")}


def price_change_of(genai: Json, litellm: Json, model: Model) -> Json | None:
    """Returns the next prices that the vendor has announced, unless they follow other prices than ours."""
    options = genai["prices"] if isinstance(genai.get("prices"), list) else []
    starts = [(option.get("constraint") or {}).get("start_date") for option in options]
    start = min((day for day in starts if day and day > PRICED_AT.date()), default=None)
    if start is None or is_embedding(model):
        return None
    today, later = price_fields(genai_rates(genai)), price_fields(genai_rates(genai, start))
    if later == today or today != price_fields_of(model, genai, litellm, {}):
        return None
    return {"from": start.isoformat()} | {field: value for field, value in later.items() if value}


def litellm_prices_more_exactly(model: Model) -> bool:
    """genai-prices has one price for all regional Bedrock profiles, and one for Gemini on both its APIs."""
    if model.kind == "bedrock":
        return model.id.startswith(BEDROCK_AREAS)
    return model.kind == "vertex" and model.id.startswith("gemini-")


def price_fields(rates: dict[str, Rates]) -> Json:
    thresholds = sorted({threshold for part in rates.values() for threshold in part if threshold > 0})
    tiers = [{"above_input_tokens": tokens, "prices": prices_above(tokens, rates)} for tokens in thresholds]
    return {"prices": prices_above(0, rates), "price_tiers": tiers or None}


def prices_above(tokens: int, rates: dict[str, Rates]) -> Json:
    """Returns every part of the price for an input of more than `tokens`."""
    prices = {}
    for name, part in rates.items():
        reached = [threshold for threshold in part if threshold <= tokens]
        if reached:
            dollars = round(part[max(reached)], 6)
            prices[name] = int(dollars) if dollars == int(dollars) else dollars
    return prices


def capabilities_of(model: Model, litellm: Json, old: list[str] | None) -> list[str] | None:
    """Returns None when too little is known, because askd withholds tools and files that a list omits."""
    if is_embedding(model):
        return ["embeddings"]
    stated = litellm_capabilities(litellm)
    if old is None and not ("tools" in stated and "vision" in stated):
        return None
    has = dict.fromkeys(old or [], True) | stated
    if has.get("vision") and reads_pdfs_with_vision(model):
        has["pdf"] = True
    return [capability for capability in CAPABILITIES if has.get(capability)]


def reads_pdfs_with_vision(model: Model) -> bool:
    """Tells whether reading images implies reading PDFs. The sources say so for only some such models."""
    return model.kind in ("openai", "azure") or model.id.startswith(("claude-", "gemini-"))


def is_embedding(model: Model) -> bool:
    return "embed" in model.id


# LiteLLM


def parse_litellm(text: str) -> dict[Model, Json]:
    entries: dict[Model, Json] = {}
    # A model may be listed both as `id` and as `provider/id`. The longer key comes later, and so prevails.
    for key, entry in sorted(json.loads(text).items(), key=lambda item: len(item[0])):
        provider = entry.get("litellm_provider")
        kind = LITELLM_KINDS.get(provider, provider)
        if kind in GENAI_PROVIDERS and entry.get("mode") in ("chat", "responses", "embedding"):
            prefix = "vertex_ai/" if kind == "vertex" else f"{kind}/"
            model = Model(kind, key.removeprefix(prefix))
            entries[model] = entries.get(model, {}) | entry
    return entries


def litellm_capabilities(entry: Json) -> dict[str, bool]:
    """Returns the capabilities that an entry either claims or denies."""
    stated = {name: entry[flag] for name, flag in LITELLM_CAPABILITIES.items() if flag in entry}
    if "supported_modalities" in entry:
        stated.setdefault("vision", "image" in entry["supported_modalities"])
    return stated


def litellm_rates(entry: Json) -> dict[str, Rates]:
    rates: dict[str, Rates] = {name: {} for name in LITELLM_PRICES}
    for name, field in LITELLM_PRICES.items():
        for key, dollars_per_token in entry.items():
            if found := re.fullmatch(rf"{field}(?:_above_(\d+)k_tokens)?", key):
                threshold = int(found[1] or 0) * 1000
                rates[name][threshold] = dollars_per_token * 1e6
    return rates


# genai-prices


def parse_genai(source: str) -> dict[str, Json]:
    """Reads the providers, by id, from a module whose last statement assigns a list of them."""
    assignment = ast.parse(source).body[-1]
    assert isinstance(assignment, ast.AnnAssign) and assignment.value, "genai-prices has changed its layout"
    return {provider["id"]: provider for provider in plain_value(assignment.value)}


def plain_value(node: ast.expr) -> Any:
    """Turns a Python expression into data. A call such as `Tier(start=1)` becomes `{"start": 1}`."""
    if isinstance(node, ast.List):
        return [plain_value(item) for item in node.elts]
    if not isinstance(node, ast.Call):
        return ast.unparse(node) if isinstance(node, ast.Attribute) else ast.literal_eval(node)
    arguments = [plain_value(argument) for argument in node.args]
    keywords = {keyword.arg: plain_value(keyword.value) for keyword in node.keywords}
    match ast.unparse(node.func):
        case "Decimal":
            return float(arguments[0])
        case "datetime.date":
            return date(*arguments)
        case "datetime.time":
            assert keywords["tzinfo"].lower().endswith("utc"), "genai-prices has a time outside UTC"
            return time(*arguments)
        case _:
            return keywords


def genai_models(providers: dict[str, Json]) -> Iterator[Model]:
    """Yields the entries that are named after a real id. The others name a family, such as `claude-2`."""
    for kind, provider in GENAI_PROVIDERS.items():
        for entry in providers[provider]["models"]:
            rules = entry["match"].get("or_", [entry["match"]])
            model = Model(kind, entry["id"])
            # A model that charges for input alone classifies or embeds. It cannot chat.
            rates = genai_rates(entry)
            is_classifier = rates["input"] and not rates["output"] and not is_embedding(model)
            if {"equals": model.id} in rules and not is_classifier:
                yield model


def find_genai_entry(model: Model, providers: dict[str, Json]) -> Json:
    """Returns the first entry whose rule fits the id, or an empty one. A host falls back on the makers."""
    own = providers[GENAI_PROVIDERS[model.kind]]
    makers = [providers[maker] for maker in own.get("fallback_model_providers", [])]
    entries = [entry for provider in [own, *makers] for entry in provider["models"]]
    with_dashed_date = re.sub(r"-(20\d\d)(\d\d)(\d\d)\b", r"-\1-\2-\3", model.id)
    for spelling in (model.id, with_dashed_date):
        for entry in entries:
            if fits(entry["match"], spelling.lower()):
                return dict(entry)
    return {}


def fits(rule: Json, model_id: str) -> bool:
    match rule:
        case {"or_": rules}:
            return any(fits(inner, model_id) for inner in rules)
        case {"and_": rules}:
            return all(fits(inner, model_id) for inner in rules)
        case {"equals": str(text)}:
            return model_id == text.lower()
        case {"starts_with": text}:
            return model_id.startswith(text.lower())
        case {"ends_with": text}:
            return model_id.endswith(text.lower())
        case {"contains": text}:
            return text.lower() in model_id
        case {"regex": pattern}:
            return bool(re.search(pattern, model_id))
    raise ValueError(f"genai-prices has a new kind of rule: {rule}")


def genai_rates(entry: Json, day: date | None = None) -> dict[str, Rates]:
    prices = entry.get("prices", {})
    if isinstance(prices, list):
        # Of several prices the last one in force applies, or else the first.
        in_force = [option for option in prices if is_in_force(option.get("constraint"), day)]
        prices = (in_force[-1] if in_force else prices[0])["prices"]
    return {name: genai_part(prices.get(field)) for name, field in GENAI_PRICES.items()}


def genai_part(price: float | Json | None) -> Rates:
    if price is None:
        return {}
    if isinstance(price, dict):
        return {0: price["base"]} | {tier["start"]: tier["price"] for tier in price["tiers"]}
    return {0: price}


def is_in_force(constraint: Json | None, day: date | None) -> bool:
    match constraint:
        case None:
            return True
        case {"start_date": date() as start}:
            return start <= (day or PRICED_AT.date())
        case {"start_time": time() as start, "end_time": time() as end}:
            has_started = start <= PRICED_AT.time()
            has_not_ended = PRICED_AT.time() < end
            spans_midnight = end < start
            return (has_started or has_not_ended) if spans_midnight else (has_started and has_not_ended)
    raise ValueError(f"genai-prices has a new kind of constraint: {constraint}")


# OpenAI's client


def parse_openai(source: str) -> dict[Model, str]:
    """Reads a docstring's items of the form `- "a", "b": Announced shutdown date: 2027-04-01.`"""
    dates = {}
    for item in source.split("\n- ")[1:]:
        if found := re.match(r"(.*): Announced shutdown date: ([\d-]{10})", " ".join(item.split())):
            for model_id in re.findall(r'"([^"]+)"', found[1]):
                dates[Model("openai", model_id)] = found[2]
    return dates


if __name__ == "__main__":
    main()
