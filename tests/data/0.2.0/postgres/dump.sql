SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.api_keys (
    id uuid NOT NULL,
    tenant_id uuid NOT NULL,
    hash bytea NOT NULL,
    name text,
    created_at timestamp with time zone NOT NULL
);
CREATE TABLE public.askd_compatibility (
    version bigint NOT NULL,
    checksum bytea NOT NULL,
    runs_beside text NOT NULL
);
CREATE TABLE public.askd_migrations (
    version bigint NOT NULL,
    description text NOT NULL,
    installed_on timestamp with time zone DEFAULT CURRENT_TIMESTAMP NOT NULL,
    success boolean NOT NULL,
    checksum bytea NOT NULL,
    execution_time bigint NOT NULL
);
CREATE TABLE public.asks (
    id uuid NOT NULL,
    tenant_id uuid NOT NULL,
    chat_id uuid NOT NULL,
    turn bigint NOT NULL,
    version bigint NOT NULL,
    status text NOT NULL,
    attempt bigint NOT NULL,
    error text,
    answer_id uuid,
    provider text NOT NULL,
    estimated_tokens bigint NOT NULL,
    run_at timestamp with time zone,
    claim_id uuid,
    worker_id uuid,
    cancel_requested boolean NOT NULL,
    revision bigint NOT NULL,
    created_at timestamp with time zone NOT NULL,
    finished_at timestamp with time zone,
    answer_schema text,
    progress text DEFAULT '{}'::text NOT NULL,
    expires_at timestamp with time zone,
    task text,
    batch_id uuid,
    terms text
);
CREATE TABLE public.batch_results (
    batch_id uuid NOT NULL,
    number bigint NOT NULL,
    prompt bigint NOT NULL,
    content text,
    error text,
    warnings text
);
CREATE TABLE public.batch_rows (
    batch_id uuid NOT NULL,
    number bigint NOT NULL,
    custom_id text,
    input text NOT NULL
);
CREATE TABLE public.batches (
    id uuid NOT NULL,
    tenant_id uuid NOT NULL,
    status text,
    error text,
    spec text NOT NULL,
    total bigint NOT NULL,
    completed bigint DEFAULT 0 NOT NULL,
    failed bigint DEFAULT 0 NOT NULL,
    next_row bigint DEFAULT 0 NOT NULL,
    open_tasks bigint DEFAULT 0 NOT NULL,
    is_rerun boolean DEFAULT false NOT NULL,
    idempotency_key text,
    request_hash bytea,
    created_at timestamp with time zone NOT NULL,
    finished_at timestamp with time zone,
    result_files text,
    cut_off bigint DEFAULT 0 NOT NULL
);
CREATE TABLE public.cached_answers (
    tenant_id uuid NOT NULL,
    datasource text NOT NULL,
    key text NOT NULL,
    chat_id uuid NOT NULL,
    body text NOT NULL,
    expires_at timestamp with time zone NOT NULL
);
CREATE TABLE public.chat_aliases (
    tenant_id uuid NOT NULL,
    alias bytea NOT NULL,
    chat_id uuid NOT NULL
);
CREATE TABLE public.chat_files (
    chat_id uuid NOT NULL,
    file_id uuid NOT NULL
);
CREATE TABLE public.chats (
    id uuid NOT NULL,
    tenant_id uuid NOT NULL,
    end_user text,
    title text,
    metadata text NOT NULL,
    assistant text,
    settings text NOT NULL,
    version bigint DEFAULT 0 NOT NULL,
    revision bigint DEFAULT 0 NOT NULL,
    turns bigint DEFAULT 0 NOT NULL,
    last_position bigint DEFAULT 0 NOT NULL,
    open_asks bigint DEFAULT 0 NOT NULL,
    text_bytes bigint DEFAULT 0 NOT NULL,
    draft_id uuid,
    created_at timestamp with time zone NOT NULL,
    updated_at timestamp with time zone NOT NULL,
    kind text DEFAULT 'listed'::text NOT NULL
);
CREATE TABLE public.checked_examples (
    id uuid NOT NULL,
    tenant_id uuid NOT NULL,
    datasource text NOT NULL,
    question text NOT NULL,
    statement text NOT NULL,
    created_at timestamp with time zone NOT NULL
);
CREATE TABLE public.code_files (
    tenant_id uuid NOT NULL,
    datasource text NOT NULL,
    path text NOT NULL,
    content text NOT NULL
);
CREATE TABLE public.datasource_states (
    tenant_id uuid NOT NULL,
    datasource text NOT NULL,
    refreshed_at timestamp with time zone,
    requested_at timestamp with time zone,
    wants_schema boolean DEFAULT false NOT NULL,
    wants_context boolean DEFAULT false NOT NULL,
    wants_code boolean DEFAULT false NOT NULL,
    job_id uuid,
    leased_until timestamp with time zone,
    report text DEFAULT '{}'::text NOT NULL
);
CREATE TABLE public.definitions (
    tenant_id uuid NOT NULL,
    collection text NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    body text NOT NULL,
    secrets bytea,
    created_at timestamp with time zone NOT NULL,
    updated_at timestamp with time zone NOT NULL
);
CREATE TABLE public.deleted_messages (
    chat_id uuid NOT NULL,
    revision bigint NOT NULL,
    id uuid NOT NULL
);
CREATE TABLE public.deliveries (
    id uuid NOT NULL,
    tenant_id uuid NOT NULL,
    webhook text NOT NULL COLLATE pg_catalog."C",
    event text NOT NULL,
    end_user text,
    body text NOT NULL,
    attempts bigint DEFAULT 0 NOT NULL,
    next_attempt_at timestamp with time zone,
    give_up_at timestamp with time zone NOT NULL,
    last_attempt_at timestamp with time zone,
    response_status bigint,
    error text,
    created_at timestamp with time zone NOT NULL
);
CREATE TABLE public.erasures (
    tenant_id uuid NOT NULL,
    user_hash bytea NOT NULL,
    end_user text,
    requested_at timestamp with time zone NOT NULL
);
CREATE TABLE public.file_chunks (
    file_id uuid NOT NULL,
    number bigint NOT NULL,
    bytes bytea NOT NULL
);
CREATE TABLE public.files (
    id uuid NOT NULL,
    tenant_id uuid NOT NULL,
    end_user text,
    filename text NOT NULL,
    content_type text NOT NULL,
    size bigint,
    created_at timestamp with time zone NOT NULL,
    purpose text,
    batch_id uuid,
    location text
);
CREATE TABLE public.ledger (
    id uuid NOT NULL,
    tenant_id uuid NOT NULL,
    ask_id uuid,
    end_user text,
    provider text NOT NULL,
    model text,
    outcome text NOT NULL,
    input_tokens bigint NOT NULL,
    output_tokens bigint NOT NULL,
    cached_tokens bigint NOT NULL,
    reasoning_tokens bigint NOT NULL,
    estimated boolean NOT NULL,
    cost bigint,
    day text NOT NULL,
    created_at timestamp with time zone NOT NULL,
    batch_id uuid,
    cache_write_tokens bigint,
    cache_savings bigint,
    attempt bigint,
    worker_id uuid,
    times text,
    error text
);
CREATE TABLE public.messages (
    id uuid NOT NULL,
    chat_id uuid NOT NULL,
    ask_id uuid,
    turn bigint NOT NULL,
    "position" bigint NOT NULL,
    role text NOT NULL,
    status text NOT NULL,
    content text NOT NULL,
    reasoning text,
    details text NOT NULL,
    idempotency_key text,
    request_hash bytea,
    revision bigint NOT NULL,
    created_at timestamp with time zone NOT NULL,
    echo text
);
CREATE TABLE public.meta (
    name text NOT NULL,
    value text NOT NULL
);
CREATE TABLE public.models (
    tenant_id uuid NOT NULL,
    provider text NOT NULL,
    id text NOT NULL,
    facts text NOT NULL
);
CREATE TABLE public.provider_tests (
    tenant_id uuid NOT NULL,
    provider text NOT NULL,
    error text,
    tested_at timestamp with time zone NOT NULL
);
CREATE TABLE public.refusals (
    tenant_id uuid NOT NULL,
    target text NOT NULL,
    refusal text NOT NULL,
    expires_at timestamp with time zone NOT NULL
);
CREATE TABLE public.reservations (
    claim_id uuid NOT NULL,
    tenant_id uuid NOT NULL,
    ask_id uuid NOT NULL,
    end_user text,
    visitors text,
    cost bigint NOT NULL
);
CREATE TABLE public.run_results (
    run_id uuid NOT NULL,
    chat_id uuid,
    body text NOT NULL,
    created_at timestamp with time zone NOT NULL
);
CREATE TABLE public.runs (
    id uuid NOT NULL,
    tenant_id uuid NOT NULL,
    datasource text NOT NULL,
    origin text NOT NULL,
    key_id uuid,
    end_user text,
    chat_id uuid,
    ask_id uuid,
    message_id uuid,
    question text,
    statement text NOT NULL,
    executed text,
    writes boolean DEFAULT false NOT NULL,
    outcome text NOT NULL,
    error text,
    row_count bigint,
    duration_ms bigint,
    created_at timestamp with time zone NOT NULL
);
CREATE TABLE public.schema_baselines (
    tenant_id uuid NOT NULL,
    datasource text NOT NULL,
    body text NOT NULL
);
CREATE TABLE public.search_entries (
    chat_id uuid NOT NULL,
    id uuid NOT NULL,
    words tsvector NOT NULL
);
CREATE TABLE public.servers (
    id uuid NOT NULL,
    is_sole boolean NOT NULL,
    expires_at timestamp with time zone NOT NULL
);
CREATE TABLE public.spending (
    tenant_id uuid NOT NULL,
    month text NOT NULL,
    shard bigint NOT NULL,
    cost bigint NOT NULL
);
CREATE TABLE public.tenants (
    id uuid NOT NULL,
    name text,
    settings text NOT NULL,
    created_at timestamp with time zone NOT NULL,
    updated_at timestamp with time zone NOT NULL
);
CREATE TABLE public.tool_runs (
    chat_id uuid NOT NULL,
    ask_id uuid NOT NULL,
    body text NOT NULL
);
CREATE TABLE public.user_spending (
    tenant_id uuid NOT NULL,
    end_user text NOT NULL,
    day text NOT NULL,
    shard bigint NOT NULL,
    cost bigint NOT NULL
);
CREATE TABLE public.vectors (
    tenant_id uuid NOT NULL,
    datasource text NOT NULL,
    hash bytea NOT NULL,
    vector bytea NOT NULL
);
CREATE TABLE public.workers (
    id uuid NOT NULL,
    is_sole boolean NOT NULL,
    expires_at timestamp with time zone NOT NULL,
    slots bigint
);
INSERT INTO public.api_keys VALUES ('01a2abd3-8abe-7458-bc32-744da4414fbe', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '\xe13bc90609484a95da89f3f91e08fc1267792395b3f1f6ce00d0b708c6385e2b', NULL, '2026-12-25 06:11:37.278928+00');
INSERT INTO public.askd_compatibility VALUES (6, '\xd6e1cb30072f87204799d2fccf82aa62cade3938fd7561de70c7da8b49f70945115a1608d9c66e3b482734da04a7624a', '0.1.0');
INSERT INTO public.askd_compatibility VALUES (7, '\x95779908b60e1eb5edc97273ff8a7c642ea13aec0786c024bf47f11e0096eae669aa481e189e38491fa0743007fa1d1b', '0.1.0');
INSERT INTO public.askd_compatibility VALUES (8, '\xd25c510f7fd8f59c655db1d1110f69f0eefbd1ff05184f4d596730a397c2e585228879463e6ad3858bf4b0dc65f41975', '0.1.0');
INSERT INTO public.askd_compatibility VALUES (9, '\x526d500944bbc9efdf74981fa81c642ca9b255362fd45ec716213845af072a6296a54dfd3807bae7adfe1807b5166afe', '0.1.0');
INSERT INTO public.askd_compatibility VALUES (10, '\xfc0817d90f405f1868eb314710054c53a01a6848b4b22bc7d963493e9f5817558838d849cc0bf0dfdf134820086b080d', '0.1.0');
INSERT INTO public.askd_compatibility VALUES (11, '\x2203062f5d1fd6ca41a2cec34746b33bff06d925f66bccb7733efcec27ed429ab88bd27c09860ce9c723558da409ae91', '0.1.0');
INSERT INTO public.askd_compatibility VALUES (12, '\x89ba7739563205d3a0e29f54c1d791ed55689838633a974a69cb0a260f299a935b23332253ad521622efd3794dc9d40d', '0.1.0');
INSERT INTO public.askd_compatibility VALUES (13, '\x8cc7e30b8cebd3e977bd24b42b8d6753222b81545a0b1d052882a8d6415d4feb8b0277fdbbdb742cfa595b753ac87858', '0.1.0');
INSERT INTO public.askd_migrations VALUES (1, 'chats', '2026-12-25 06:11:36.813248+00', true, '\xc5aab7ab69c608718f51f67ecc2f46ad074c4b517314ac0654901eca95f9243e0c24ab24a8d62266abd065303ea5a530', 0);
INSERT INTO public.askd_migrations VALUES (2, 'conversations', '2026-12-25 06:11:36.813248+00', true, '\xd3c972505f91ed5d6d1dbbad2dc0c0e39cf0a644cc6c9d8bbdc2b6dde2a6155cda1e78fb6cdce125e5bb23e144dcb4cf', 0);
INSERT INTO public.askd_migrations VALUES (3, 'batches', '2026-12-25 06:11:36.813248+00', true, '\xab0e4435381e7a8c240388e7188cbeddfbc24c44f75c3e77b5006861211f6735cb6ba00813fcaebb6210ce9826e6c4f5', 0);
INSERT INTO public.askd_migrations VALUES (4, 'datasources', '2026-12-25 06:11:36.813248+00', true, '\x0ce68a368bd4a3499b35f4e56e44f1e4c8eb3cc109245bdb59ee4b237829a5a0b165457eabc0924537958218a18db578', 0);
INSERT INTO public.askd_migrations VALUES (5, 'completions', '2026-12-25 06:11:36.813248+00', true, '\x557a459ba7bed2c55f596979ff565de005e985d42897150cdef905d2143795e94d1671d4847d47b4089e5d46672e7e90', 0);
INSERT INTO public.asks VALUES ('01a2abd3-8b3f-72a9-acb3-0e75f2b391c5', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8afb-73d2-8b52-c8db4510c2ca', 1, 8, 'completed', 1, NULL, '01a2abd3-8b95-7406-8d64-fc1fcffbfc79', 'main', 260, NULL, NULL, NULL, false, 10, '2026-12-25 06:11:37.407843+00', '2026-12-25 06:11:37.496889+00', '{"type":"object"}', '{}', NULL, NULL, NULL, NULL);
INSERT INTO public.asks VALUES ('01a2abd3-8ba4-724e-9629-e4be6fd6db1c', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8b9f-7769-9309-b4d732df8347', 1, 3, 'cancelled', 1, NULL, '01a2abd3-8bae-7653-8730-a0d61bebb8be', 'main', 257, NULL, NULL, NULL, true, 4, '2026-12-25 06:11:37.508864+00', '2026-12-25 06:11:37.530213+00', NULL, '{}', NULL, NULL, NULL, NULL);
INSERT INTO public.asks VALUES ('01a2abd3-8bc2-755c-9549-987fec5d2887', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8b9f-7769-9309-b4d732df8347', 2, 3, 'failed', 1, '{"code":"provider_auth","message":"the provider answered 401: No"}', NULL, 'main', 258, NULL, NULL, NULL, false, 7, '2026-12-25 06:11:37.538081+00', '2026-12-25 06:11:37.551653+00', NULL, '{}', NULL, NULL, NULL, NULL);
INSERT INTO public.asks VALUES ('01a2abd3-8bd7-72dd-bec6-08b53aa9869b', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8bd7-72dd-bec6-08b3c6fa91bc', 1, 3, 'completed', 1, NULL, '01a2abd3-8be0-774e-8cec-ed9e61880525', 'main', 257, NULL, NULL, NULL, false, 4, '2026-12-25 06:11:37.559341+00', '2026-12-25 06:11:37.570577+00', NULL, '{}', NULL, NULL, NULL, '{"settings":{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"tools":[],"tool_use":{"choice":"auto","is_single":false,"strict":[]},"may_trim":false,"is_streamed":false,"memo":{"model":"main/m","instructions":null,"previous_response_id":null,"user":null,"store":true,"background":false,"truncation":"disabled","temperature":1.0,"top_p":1.0,"presence_penalty":0.0,"frequency_penalty":0.0,"top_logprobs":0,"max_output_tokens":null,"max_tool_calls":null,"tool_choice":"auto","parallel_tool_calls":true,"safety_identifier":null,"prompt_cache_key":null,"tools":[],"reasoning":{"effort":null,"summary":null},"text":{"format":{"type":"text"},"verbosity":"medium"},"service_tier":"default","metadata":{},"conversation":null}}');
INSERT INTO public.asks VALUES ('01a2abd3-8c45-779a-90c7-97847c59c344', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8c42-738d-828e-3703385d6f13', 1, 10, 'completed', 1, NULL, '01a2abd3-8cd8-740b-aaf9-33116d42b026', 'main', 260, NULL, NULL, NULL, false, 12, '2026-12-25 06:11:37.669951+00', '2026-12-25 06:11:37.820993+00', NULL, '{}', NULL, NULL, NULL, NULL);
INSERT INTO public.asks VALUES ('01a2abd3-8e25-7280-9ded-fd274006c666', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8afb-73d2-8b52-c8db4510c2ca', 2, 2, 'running', 1, NULL, NULL, 'main', 297, NULL, '01a2abd3-8e29-718d-848f-09ec346d029f', '01a2abd3-8a1f-74d4-9c40-ea19812e02ec', false, 12, '2026-12-25 06:11:38.149409+00', NULL, NULL, '{}', NULL, NULL, NULL, NULL);
INSERT INTO public.batch_results VALUES ('01a2abd3-8ce4-72b4-941b-656b4b26f85c', 0, 0, 'A', NULL, NULL);
INSERT INTO public.batch_results VALUES ('01a2abd3-8d66-77ad-8d50-d26cb57c970b', 0, 0, '{"content":"A","details":{"finish_reason":"stop","attachments":[],"tool_calls":[],"tool_call_id":null,"is_error":null,"output":null,"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false},"cost_usd":null,"trimmed_turns":null}}', NULL, NULL);
INSERT INTO public.batch_rows VALUES ('01a2abd3-8ce4-72b4-941b-656b4b26f85c', 0, 'a', '{"custom_id":"a","content":"Q"}');
INSERT INTO public.batch_rows VALUES ('01a2abd3-8d66-77ad-8d50-d26cb57c970b', 0, 'a', '{"request":{"completion":{"user":null,"terms":{"settings":{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"tools":[],"tool_use":{"choice":"auto","is_single":false,"strict":[]},"may_trim":false,"is_streamed":false,"memo":null},"schema":null,"messages":[{"role":"user","content":"Q","files":[],"tool_calls":[],"tool_call_id":null}]}},"memo":{"model":"main/m","encoding":null}}');
INSERT INTO public.batches VALUES ('01a2abd3-8ce4-72b4-941b-656b4b26f85c', '01a2abd3-8abd-76a7-9da1-cfba22af129c', 'completed', NULL, '{"kind":"ask","assistant":null,"user":null,"settings":{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"columns":["custom_id","content"],"prompts":[{"name":null,"pieces":[["","content"]]}],"schema":null,"concurrency":100,"dimensions":null,"requests_memo":null,"filename":null,"notes":[],"provider":"main","model":"scripted"}', 1, 1, 0, 1, 0, false, NULL, NULL, '2026-12-25 06:11:37.828936+00', '2026-12-25 06:11:37.88814+00', NULL, 0);
INSERT INTO public.batches VALUES ('01a2abd3-8d66-77ad-8d50-d26cb57c970b', '01a2abd3-8abd-76a7-9da1-cfba22af129c', 'completed', NULL, '{"kind":"ask","assistant":null,"user":null,"settings":{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"columns":["request"],"prompts":[{"name":null,"pieces":[]}],"schema":null,"concurrency":100,"dimensions":null,"requests_memo":{"input_file_id":"file_01a2abd38ce1779da96812918319f3e9","endpoint":"/v1/chat/completions","completion_window":"24h","metadata":{}},"filename":null,"notes":[],"provider":null,"model":null}', 1, 1, 0, 1, 0, false, NULL, NULL, '2026-12-25 06:11:37.958888+00', '2026-12-25 06:11:38.015611+00', '{"answers":"file_01a2abd38e597257a3346aa66921985b","errors":null}', 0);
INSERT INTO public.cached_answers VALUES ('01a2abd3-8abd-76a7-9da1-cfba22af129c', 'shop', 'ZZuioDemDEzIbaXqPnm3xKboKJwhis/RhiUXDXIy/2s=pJ5AzyyPIxmhWJJujQEyonwsjRdFSRDovih2yVSfojw=', '01a2abd3-8c42-738d-828e-3703385d6f13', '{"text":"Seven","query":{"run_id":"run_01a2abd38caf75c7a0d1007002fd8b25","datasource":"shop","sql":"SELECT id FROM orders","columns":["id"],"preview":[[7]],"row_count":1,"truncated":false,"affected_rows":null},"trace":{"route":null,"path":"agent","fallback":null,"planned_in_one_call":false,"sources":[{"source":"schema","name":"main.orders","line":null}]}}', '2026-12-25 06:12:37.819554+00');
INSERT INTO public.chat_files VALUES ('01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8b01-7383-9fbe-11382e66f03d');
INSERT INTO public.chat_files VALUES ('01a2abd3-8e17-7167-bc05-3dabaac715cb', '01a2abd3-8b01-7383-9fbe-11382e66f03d');
INSERT INTO public.chats VALUES ('01a2abd3-8c42-738d-828e-3703385d6f13', '01a2abd3-8abd-76a7-9da1-cfba22af129c', NULL, NULL, '{}', NULL, '{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":"shop"}', 13, 12, 1, 3, 0, 607, NULL, '2026-12-25 06:11:37.666165+00', '2026-12-25 06:11:37.821067+00', 'listed');
INSERT INTO public.chats VALUES ('01a2abd3-8b9f-7769-9309-b4d732df8347', '01a2abd3-8abd-76a7-9da1-cfba22af129c', NULL, NULL, '{}', NULL, '{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null}', 9, 7, 2, 1, 0, 8, NULL, '2026-12-25 06:11:37.503518+00', '2026-12-25 06:11:37.551772+00', 'listed');
INSERT INTO public.chats VALUES ('01a2abd3-8e17-7167-bc05-3dabaac715cb', '01a2abd3-8abd-76a7-9da1-cfba22af129c', 'ada', 'Grüße', '{"a":1}', 'helper', '{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null}', 1, 1, 1, 3, 0, 145, NULL, '2026-12-25 06:11:38.13512+00', '2026-12-25 06:11:38.136108+00', 'listed');
INSERT INTO public.chats VALUES ('01a2abd3-8bd7-72dd-bec6-08b3c6fa91bc', '01a2abd3-8abd-76a7-9da1-cfba22af129c', NULL, NULL, '{}', NULL, '{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null}', 4, 4, 1, 1, 0, 2, NULL, '2026-12-25 06:11:37.559117+00', '2026-12-25 06:11:37.570677+00', 'unlisted');
INSERT INTO public.chats VALUES ('01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8abd-76a7-9da1-cfba22af129c', 'ada', 'Grüße', '{"a":1}', 'helper', '{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null}', 13, 12, 2, 3, 1, 155, NULL, '2026-12-25 06:11:37.339194+00', '2026-12-25 06:11:38.154347+00', 'listed');
INSERT INTO public.checked_examples VALUES ('01a2abd3-8e12-7703-a3e1-9b5f39213210', '01a2abd3-8abd-76a7-9da1-cfba22af129c', 'shop', 'Which orders?', 'SELECT id FROM orders', '2026-12-25 06:11:38.130451+00');
INSERT INTO public.datasource_states VALUES ('01a2abd3-8abd-76a7-9da1-cfba22af129c', 'shop', '2026-12-25 06:11:38.128724+00', NULL, false, false, false, NULL, NULL, '{"state":"ready","to_embed":0,"embedded":0,"error":null,"warnings":[],"finished_at":"2026-12-25T06:11:37.668834Z"}');
INSERT INTO public.definitions VALUES ('01a2abd3-8abd-76a7-9da1-cfba22af129c', 'tool', 'hook', '{"description":"Signed","parameters":{"type":"object","properties":{}},"url":"http://provider.invalid","approval":null,"timeout_seconds":null,"approval_timeout_seconds":null}', '\xb7d92115193ea27ef6b3c36fba1508f441978ec13d85b7fbc47bb6785091479dd6bf29d6389605365596b87871a900dd3f2f600d1f48ecc92596c5e4c92480f0d9cf3f0a36e183174be5bd94348bbf7ecfc091ef00469656a5bf214a0d44e98d9d750084d443f2', '2026-12-25 06:11:37.323309+00', '2026-12-25 06:11:37.323309+00');
INSERT INTO public.definitions VALUES ('01a2abd3-8abd-76a7-9da1-cfba22af129c', 'assistant', 'helper', '{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":["current_time"],"datasource":null,"instructions":"Be brief"}', NULL, '2026-12-25 06:11:37.33274+00', '2026-12-25 06:11:37.33274+00');
INSERT INTO public.definitions VALUES ('01a2abd3-8abd-76a7-9da1-cfba22af129c', 'datasource', 'shop', '{"mode":"read_only","end_users":false,"max_rows":500,"statement_timeout_seconds":30.0,"instructions":null,"context":"A shop","default_filters":{},"hidden":[],"unhidden":[],"functions":[],"models":{"sql":null,"answer":null,"embedding":null,"judge":null},"aliases":{},"scopes":{},"time_zone":"UTC","code_paths":[],"code_files":[],"app_url":null,"grammar":false,"retrieval":{"chunk_size":1000,"chunk_overlap":150,"k":5,"max_tables":10,"min_cosine":0.6,"weights":{"schema":1.3,"context":1.2,"code":1.1},"history_turns":6},"cache_seconds":60,"examples":[],"open_in_url":null}', '\x69a0666b1444b59c190009b122f34048b6fa0a002892ed4ac57f0628e1cfc5f2115b26358b08890492a3eb2fca5ab62f54c9116134acc87581c0adb786036c45f274b9a9efd17da0f5371df02d772e6902df51269b25d3ddc548e8dd8eea', '2026-12-25 06:11:37.660288+00', '2026-12-25 06:11:37.660288+00');
INSERT INTO public.definitions VALUES ('01a2abd3-8abd-76a7-9da1-cfba22af129c', 'provider', 'main', '{"kind":"openai_compatible","base_url":"http://provider.invalid","default_model":"scripted","limits":{},"timeouts":{"connect_seconds":10.0,"first_chunk_seconds":300.0,"idle_seconds":120.0,"total_seconds":1800.0},"stream":null,"models":{"scripted":{"name":null,"context_window":null,"max_output_tokens":null,"capabilities":null,"prices":{"input":1000.0,"output":2000.0,"cached_input":100.0,"cache_write":null},"stream":null}},"region":null}', '\x6fdabe02a31eac7e69697b58424f9cc03268740ddce16e6b68b4dd226a639a73899fdcb8c7cfff5d517b804faebb4a631986a32da7cae8f4c4ae108fb8d6f64c1f78740915e4a9b8835ac0f4', '2026-12-25 06:11:37.290557+00', '2026-12-25 06:11:38.085442+00');
INSERT INTO public.definitions VALUES ('01a2abd3-8abd-76a7-9da1-cfba22af129c', 'MCP server', 'shop', '{"url":"http://provider.invalid","tools":null,"approval":null,"timeout_seconds":null}', '\x1575cd543284cd31bc24caaff1caa4699e0b97214c5c7286a7ab613280b834f1c77496721bfc33e0b2399605e42d94b6c8fe8ec8d36577ab3c9305c4056ea611f4ba38360726dbf7492c2898d722d194ecb089622ca002109b1fbb', '2026-12-25 06:11:38.089816+00', '2026-12-25 06:11:38.089816+00');
INSERT INTO public.definitions VALUES ('01a2abd3-8abd-76a7-9da1-cfba22af129c', 'webhook', 'main', '{"url":"http://provider.invalid","events":["ask.waiting"]}', '\x72f30130542b98fd695a94b079f1f77ad5d68c736d9dd2561f5b83c7ea69318695b70fb95dca840610765291ac08755597812d1c81f5892c96140f28fd59542765aa7b849a25ca58afce3ad4527de6a06bfc9f7bd0f92b37226a7842c483cd57ddc556a5b5197f', '2026-12-25 06:11:38.092434+00', '2026-12-25 06:11:38.092434+00');
INSERT INTO public.definitions VALUES ('01a2abd3-8abd-76a7-9da1-cfba22af129c', 'assistant', 'open', '{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null,"schema":{"type":"object"},"instructions":null,"public":{"daily_budget_usd":5.0,"monthly_budget_usd":null,"new_visitors_per_minute":60}}', NULL, '2026-12-25 06:11:38.097006+00', '2026-12-25 06:11:38.097006+00');
INSERT INTO public.file_chunks VALUES ('01a2abd3-8b01-7383-9fbe-11382e66f03d', 0, '\x4174746163686564');
INSERT INTO public.file_chunks VALUES ('01a2abd3-8ce1-779d-a968-12918319f3e9', 0, '\x7b22637573746f6d5f6964223a2261222c2275726c223a222f76312f636861742f636f6d706c6574696f6e73222c22626f6479223a7b226d6f64656c223a226d61696e2f6d222c226d65737361676573223a5b7b22726f6c65223a2275736572222c22636f6e74656e74223a2251227d5d7d7d');
INSERT INTO public.file_chunks VALUES ('01a2abd3-8e59-7257-a334-6aa66921985b', 0, '\x7b226964223a2262617463685f7265715f30316132616264333864363637376164386435306432366362353763393730625f30222c22637573746f6d5f6964223a2261222c22726573706f6e7365223a7b227374617475735f636f6465223a3230302c22726571756573745f6964223a227265715f30316132616264333864363637376164386435306432366362353763393730625f30222c22626f6479223a7b226964223a2263686174636d706c2d30316132616264333864363637376164386435306432366362353763393730625f30222c226f626a656374223a22636861742e636f6d706c6574696f6e222c2263726561746564223a313739383137393039372c226d6f64656c223a226d61696e2f6d222c2263686f69636573223a5b7b22696e646578223a302c226d657373616765223a7b22726f6c65223a22617373697374616e74222c22636f6e74656e74223a2241222c227265667573616c223a6e756c6c2c22616e6e6f746174696f6e73223a5b5d7d2c226c6f6770726f6273223a6e756c6c2c2266696e6973685f726561736f6e223a2273746f70227d5d2c227573616765223a7b2270726f6d70745f746f6b656e73223a31312c22636f6d706c6574696f6e5f746f6b656e73223a372c22746f74616c5f746f6b656e73223a31382c2270726f6d70745f746f6b656e735f64657461696c73223a7b226361636865645f746f6b656e73223a307d2c22636f6d706c6574696f6e5f746f6b656e735f64657461696c73223a7b22726561736f6e696e675f746f6b656e73223a307d7d7d7d2c226572726f72223a6e756c6c7d0a');
INSERT INTO public.files VALUES ('01a2abd3-8b01-7383-9fbe-11382e66f03d', '01a2abd3-8abd-76a7-9da1-cfba22af129c', NULL, 'a.txt', 'text/plain', 8, '2026-12-25 06:11:37.345768+00', NULL, NULL, NULL);
INSERT INTO public.files VALUES ('01a2abd3-8ce1-779d-a968-12918319f3e9', '01a2abd3-8abd-76a7-9da1-cfba22af129c', NULL, 'a.jsonl', 'application/jsonl', 115, '2026-12-25 06:11:37.825803+00', NULL, NULL, NULL);
INSERT INTO public.files VALUES ('01a2abd3-8e59-7257-a334-6aa66921985b', '01a2abd3-8abd-76a7-9da1-cfba22af129c', NULL, 'batch_01a2abd38d6677ad8d50d26cb57c970b_output.jsonl', 'application/jsonl', 597, '2026-12-25 06:11:38.201592+00', 'batch_output', NULL, NULL);
INSERT INTO public.ledger VALUES ('01a2abd3-8b4b-7249-8ba4-8a0b298b7870', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8b3f-72a9-acb3-0e75f2b391c5', 'ada', 'main', 'scripted', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-25', '2026-12-25 06:11:37.464034+00', NULL, 0, NULL, 1, '01a2abd3-8a1f-74d4-9c40-ea19812e02ec', '{"started_at":"2026-12-25T06:11:37.435089Z","first_chunk_at":"2026-12-25T06:11:37.440327Z","finished_at":"2026-12-25T06:11:37.443590Z"}', NULL);
INSERT INTO public.ledger VALUES ('01a2abd3-8b89-7332-85a5-e245db7a3210', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8b3f-72a9-acb3-0e75f2b391c5', 'ada', 'main', 'scripted', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-25', '2026-12-25 06:11:37.496854+00', NULL, 0, NULL, 1, '01a2abd3-8a1f-74d4-9c40-ea19812e02ec', '{"started_at":"2026-12-25T06:11:37.490055Z","first_chunk_at":"2026-12-25T06:11:37.493302Z","finished_at":"2026-12-25T06:11:37.496068Z"}', NULL);
INSERT INTO public.ledger VALUES ('01a2abd3-8ba9-7131-8745-5b876342ae27', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8ba4-724e-9629-e4be6fd6db1c', NULL, 'main', 'scripted', 'cancelled', 1, 1, 0, 0, true, NULL, '2026-12-25', '2026-12-25 06:11:37.530178+00', NULL, 0, NULL, 1, '01a2abd3-8a1f-74d4-9c40-ea19812e02ec', '{"started_at":"2026-12-25T06:11:37.516957Z","first_chunk_at":"2026-12-25T06:11:37.518549Z","finished_at":"2026-12-25T06:11:37.525361Z"}', NULL);
INSERT INTO public.ledger VALUES ('01a2abd3-8bc6-7188-8b20-ba4ab7b34e38', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8bc2-755c-9549-987fec5d2887', NULL, 'main', 'scripted', 'provider_auth', 0, 0, 0, 0, false, NULL, '2026-12-25', '2026-12-25 06:11:37.551595+00', NULL, 0, NULL, 1, '01a2abd3-8a1f-74d4-9c40-ea19812e02ec', '{"started_at":"2026-12-25T06:11:37.545596Z","first_chunk_at":null,"finished_at":"2026-12-25T06:11:37.551221Z"}', 'the provider answered 401: No');
INSERT INTO public.ledger VALUES ('01a2abd3-8bdb-736b-aa12-e3799e911e2d', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8bd7-72dd-bec6-08b53aa9869b', NULL, 'main', 'm', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-25', '2026-12-25 06:11:37.570538+00', NULL, 0, NULL, 1, '01a2abd3-8a1f-74d4-9c40-ea19812e02ec', '{"started_at":"2026-12-25T06:11:37.566360Z","first_chunk_at":"2026-12-25T06:11:37.568050Z","finished_at":"2026-12-25T06:11:37.570261Z"}', NULL);
INSERT INTO public.ledger VALUES ('01a2abd3-8c48-7227-b26c-cf775c063957', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8c45-779a-90c7-97847c59c344', NULL, 'main', 'scripted', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-25', '2026-12-25 06:11:37.775612+00', NULL, 0, NULL, 1, '01a2abd3-8a1f-74d4-9c40-ea19812e02ec', '{"started_at":"2026-12-25T06:11:37.770716Z","first_chunk_at":"2026-12-25T06:11:37.772455Z","finished_at":"2026-12-25T06:11:37.774567Z"}', NULL);
INSERT INTO public.ledger VALUES ('01a2abd3-8cd2-762b-b15c-81518891434d', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8c45-779a-90c7-97847c59c344', NULL, 'main', 'scripted', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-25', '2026-12-25 06:11:37.820956+00', NULL, 0, NULL, 1, '01a2abd3-8a1f-74d4-9c40-ea19812e02ec', '{"started_at":"2026-12-25T06:11:37.814921Z","first_chunk_at":"2026-12-25T06:11:37.816890Z","finished_at":"2026-12-25T06:11:37.819462Z"}', NULL);
INSERT INTO public.ledger VALUES ('01a2abd3-8cf2-7028-8359-ac8b70c5a63c', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8cee-7555-8b16-647bc7b7d418', NULL, 'main', 'scripted', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-25', '2026-12-25 06:11:37.848955+00', '01a2abd3-8ce4-72b4-941b-656b4b26f85c', 0, NULL, 1, '01a2abd3-8a1f-74d4-9c40-ea19812e02ec', '{"started_at":"2026-12-25T06:11:37.846521Z","first_chunk_at":"2026-12-25T06:11:37.848248Z","finished_at":"2026-12-25T06:11:37.848654Z"}', NULL);
INSERT INTO public.ledger VALUES ('01a2abd3-8d72-761c-ba21-4258a302b1d0', '01a2abd3-8abd-76a7-9da1-cfba22af129c', '01a2abd3-8d6e-77da-a190-bd470af8dacc', NULL, 'main', 'm', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-25', '2026-12-25 06:11:37.976876+00', '01a2abd3-8d66-77ad-8d50-d26cb57c970b', 0, NULL, 1, '01a2abd3-8a1f-74d4-9c40-ea19812e02ec', '{"started_at":"2026-12-25T06:11:37.974020Z","first_chunk_at":"2026-12-25T06:11:37.976076Z","finished_at":"2026-12-25T06:11:37.976570Z"}', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8b3f-72a9-acb3-0e743371b872', '01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8b3f-72a9-acb3-0e75f2b391c5', 1, 0, 'user', 'complete', 'When?', NULL, '{"attachments":[{"id":"file_01a2abd38b0173839fbe11382e66f03d","filename":"a.txt","content_type":"text/plain","size":8}]}', NULL, NULL, 1, '2026-12-25 06:11:37.407843+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8b60-72a4-a149-086579c47f9e', '01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8b3f-72a9-acb3-0e75f2b391c5', 1, 1, 'assistant', 'complete', '', NULL, '{"finish_reason":"tool_calls","tool_calls":[{"id":"a","name":"current_time","arguments":{}}],"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}', NULL, NULL, 4, '2026-12-25 06:11:37.440458+00', '{"provider":"main","model":"scripted","items":[]}');
INSERT INTO public.messages VALUES ('01a2abd3-8b83-7397-953f-f6dabf6d985f', '01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8b3f-72a9-acb3-0e75f2b391c5', 1, 2, 'tool', 'complete', 'Friday, 2026-12-25 06:11:37 UTC', NULL, '{"tool_call_id":"a","is_error":false}', NULL, NULL, 6, '2026-12-25 06:11:37.47571+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8b95-7406-8d64-fc1fcffbfc79', '01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8b3f-72a9-acb3-0e75f2b391c5', 1, 3, 'assistant', 'complete', '{"now": true}', NULL, '{"finish_reason":"stop","output":{"now":true},"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}', NULL, NULL, 10, '2026-12-25 06:11:37.493379+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8ba4-724e-9629-e4bda1fad57b', '01a2abd3-8b9f-7769-9309-b4d732df8347', '01a2abd3-8ba4-724e-9629-e4be6fd6db1c', 1, 0, 'user', 'complete', 'Q', NULL, '{}', NULL, NULL, 1, '2026-12-25 06:11:37.508864+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8bae-7653-8730-a0d61bebb8be', '01a2abd3-8b9f-7769-9309-b4d732df8347', '01a2abd3-8ba4-724e-9629-e4be6fd6db1c', 1, 1, 'assistant', 'cancelled', 'Hel', NULL, '{"finish_reason":"cancelled","provider":"main","model":"scripted-1","usage":{"input_tokens":1,"output_tokens":1,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":true}}', NULL, NULL, 4, '2026-12-25 06:11:37.518593+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8bc2-755c-9549-987e938d74ee', '01a2abd3-8b9f-7769-9309-b4d732df8347', '01a2abd3-8bc2-755c-9549-987fec5d2887', 2, 0, 'user', 'complete', 'Fail', NULL, '{}', NULL, NULL, 5, '2026-12-25 06:11:37.538081+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8bd7-72dd-bec6-08b4429c2211', '01a2abd3-8bd7-72dd-bec6-08b3c6fa91bc', '01a2abd3-8bd7-72dd-bec6-08b53aa9869b', 1, 0, 'user', 'complete', 'Q', NULL, '{}', NULL, NULL, 1, '2026-12-25 06:11:37.559139+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8be0-774e-8cec-ed9e61880525', '01a2abd3-8bd7-72dd-bec6-08b3c6fa91bc', '01a2abd3-8bd7-72dd-bec6-08b53aa9869b', 1, 1, 'assistant', 'complete', 'A', NULL, '{"finish_reason":"stop","provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}', NULL, NULL, 4, '2026-12-25 06:11:37.568129+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8c45-779a-90c7-97835650e304', '01a2abd3-8c42-738d-828e-3703385d6f13', '01a2abd3-8c45-779a-90c7-97847c59c344', 1, 0, 'user', 'complete', 'Which orders?', NULL, '{}', NULL, NULL, 1, '2026-12-25 06:11:37.669951+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8cac-7528-8d58-c0fe6af5f016', '01a2abd3-8c42-738d-828e-3703385d6f13', '01a2abd3-8c45-779a-90c7-97847c59c344', 1, 1, 'assistant', 'complete', '', NULL, '{"finish_reason":"tool_calls","tool_calls":[{"id":"a","name":"execute_query","arguments":{"sql":"SELECT id FROM orders"}}],"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}', NULL, NULL, 6, '2026-12-25 06:11:37.772498+00', '{"provider":"main","model":"scripted","items":[]}');
INSERT INTO public.messages VALUES ('01a2abd3-8ccc-706e-8373-dee53d1d2f8e', '01a2abd3-8c42-738d-828e-3703385d6f13', '01a2abd3-8c45-779a-90c7-97847c59c344', 1, 2, 'tool', 'complete', '{"run_id":"run_01a2abd38caf75c7a0d1007002fd8b25","columns":["id"],"rows":[[7]],"row_count":1}', NULL, '{"tool_call_id":"a","is_error":false,"query":{"run_id":"run_01a2abd38caf75c7a0d1007002fd8b25","datasource":"shop","sql":"SELECT id FROM orders","columns":["id"],"preview":[[7]],"row_count":1,"truncated":false,"affected_rows":null}}', NULL, NULL, 8, '2026-12-25 06:11:37.804979+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8cd8-740b-aaf9-33116d42b026', '01a2abd3-8c42-738d-828e-3703385d6f13', '01a2abd3-8c45-779a-90c7-97847c59c344', 1, 3, 'assistant', 'complete', 'Seven', NULL, '{"finish_reason":"stop","provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false},"query":{"run_id":"run_01a2abd38caf75c7a0d1007002fd8b25","datasource":"shop","sql":"SELECT id FROM orders","columns":["id"],"preview":[[7]],"row_count":1,"truncated":false,"affected_rows":null},"trace":{"route":null,"path":"agent","fallback":null,"planned_in_one_call":false,"sources":[{"source":"schema","name":"main.orders","line":null}]}}', NULL, NULL, 12, '2026-12-25 06:11:37.816947+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8e17-7167-bc05-3dace265db58', '01a2abd3-8e17-7167-bc05-3dabaac715cb', NULL, 1, 0, 'user', 'complete', 'When?', NULL, '{"attachments":[{"id":"file_01a2abd38b0173839fbe11382e66f03d","filename":"a.txt","content_type":"text/plain","size":8}]}', NULL, NULL, 1, '2026-12-25 06:11:37.407843+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8e17-7167-bc05-3dad2b80a6c8', '01a2abd3-8e17-7167-bc05-3dabaac715cb', NULL, 1, 1, 'assistant', 'complete', '', NULL, '{"finish_reason":"tool_calls","tool_calls":[{"id":"a","name":"current_time","arguments":{}}],"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}', NULL, NULL, 1, '2026-12-25 06:11:37.440458+00', '{"provider":"main","model":"scripted","items":[]}');
INSERT INTO public.messages VALUES ('01a2abd3-8e17-7167-bc05-3daefa2604c5', '01a2abd3-8e17-7167-bc05-3dabaac715cb', NULL, 1, 2, 'tool', 'complete', 'Friday, 2026-12-25 06:11:37 UTC', NULL, '{"tool_call_id":"a","is_error":false}', NULL, NULL, 1, '2026-12-25 06:11:37.47571+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8e17-7167-bc05-3daf3ed07c8c', '01a2abd3-8e17-7167-bc05-3dabaac715cb', NULL, 1, 3, 'assistant', 'complete', '{"now": true}', NULL, '{"finish_reason":"stop","output":{"now":true},"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}', NULL, NULL, 1, '2026-12-25 06:11:37.493379+00', NULL);
INSERT INTO public.messages VALUES ('01a2abd3-8e25-7280-9ded-fd26d9b2ec58', '01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8e25-7280-9ded-fd274006c666', 2, 0, 'user', 'complete', 'Unfinished', NULL, '{}', NULL, NULL, 11, '2026-12-25 06:11:38.149409+00', NULL);
INSERT INTO public.meta VALUES ('key_check', 'a7PCyDrzyzHBp8kEfH00VepJRL/qXjhDT4g1gBFV60e+5bQwhBf9Jg==');
INSERT INTO public.meta VALUES ('deployment_id', '58fe6a8f');
INSERT INTO public.run_results VALUES ('01a2abd3-8caf-75c7-a0d1-007002fd8b25', '01a2abd3-8c42-738d-828e-3703385d6f13', '{"columns":["id"],"rows":[[7]],"truncated":false,"affected_rows":null}', '2026-12-25 06:11:37.80325+00');
INSERT INTO public.run_results VALUES ('01a2abd3-8df2-725e-b1bc-75b2789b5958', NULL, '{"columns":["id"],"rows":[[7]],"truncated":false,"affected_rows":null}', '2026-12-25 06:11:38.12734+00');
INSERT INTO public.runs VALUES ('01a2abd3-8caf-75c7-a0d1-007002fd8b25', '01a2abd3-8abd-76a7-9da1-cfba22af129c', 'shop', 'model', NULL, NULL, '01a2abd3-8c42-738d-828e-3703385d6f13', '01a2abd3-8c45-779a-90c7-97847c59c344', NULL, 'Which orders?', 'SELECT id FROM orders', 'SELECT id FROM `main`.`orders`', false, 'ok', NULL, 1, 11, '2026-12-25 06:11:37.775291+00');
INSERT INTO public.runs VALUES ('01a2abd3-8df2-725e-b1bc-75b2789b5958', '01a2abd3-8abd-76a7-9da1-cfba22af129c', 'shop', 'api', '01a2abd3-8abe-7458-bc32-744da4414fbe', NULL, NULL, NULL, NULL, NULL, 'SELECT id FROM orders', 'SELECT id FROM `main`.`orders`', false, 'ok', NULL, 1, 14, '2026-12-25 06:11:38.09896+00');
INSERT INTO public.schema_baselines VALUES ('01a2abd3-8abd-76a7-9da1-cfba22af129c', 'shop', '{"tables":[{"schema":"main","name":"orders","is_view":false,"columns":[]}]}');
INSERT INTO public.search_entries VALUES ('01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '''grusse'' ''§32b3ba782c107247'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8b3f-72a9-acb3-0e743371b872', '''when'' ''§32b3ba782c107247'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8b60-72a4-a149-086579c47f9e', '''§32b3ba782c107247'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8b95-7406-8d64-fc1fcffbfc79', '''now'' ''true'' ''§32b3ba782c107247'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8b9f-7769-9309-b4d732df8347', '01a2abd3-8ba4-724e-9629-e4bda1fad57b', '''q'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8b9f-7769-9309-b4d732df8347', '01a2abd3-8bae-7653-8730-a0d61bebb8be', '''hel'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8b9f-7769-9309-b4d732df8347', '01a2abd3-8bc2-755c-9549-987e938d74ee', '''fail'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8c42-738d-828e-3703385d6f13', '01a2abd3-8c45-779a-90c7-97835650e304', '''orders'' ''which'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8c42-738d-828e-3703385d6f13', '01a2abd3-8cac-7528-8d58-c0fe6af5f016', '''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8c42-738d-828e-3703385d6f13', '01a2abd3-8cd8-740b-aaf9-33116d42b026', '''seven'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8e17-7167-bc05-3dabaac715cb', '01a2abd3-8e17-7167-bc05-3dabaac715cb', '''grusse'' ''§32b3ba782c107247'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8e17-7167-bc05-3dabaac715cb', '01a2abd3-8e17-7167-bc05-3dace265db58', '''when'' ''§32b3ba782c107247'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8e17-7167-bc05-3dabaac715cb', '01a2abd3-8e17-7167-bc05-3dad2b80a6c8', '''§32b3ba782c107247'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8e17-7167-bc05-3dabaac715cb', '01a2abd3-8e17-7167-bc05-3daf3ed07c8c', '''now'' ''true'' ''§32b3ba782c107247'' ''§741d53e661b6512a''');
INSERT INTO public.search_entries VALUES ('01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8e25-7280-9ded-fd26d9b2ec58', '''unfinished'' ''§32b3ba782c107247'' ''§741d53e661b6512a''');
INSERT INTO public.servers VALUES ('01a2abd3-898c-71b9-8dd0-8a34dd0c984d', false, '2026-12-25 06:11:46.989236+00');
INSERT INTO public.servers VALUES ('01a2abd3-8a39-73c4-9a63-ba4d1f0f7a86', false, '2026-12-25 06:11:47.165728+00');
INSERT INTO public.tenants VALUES ('01a2abd3-8abd-76a7-9da1-cfba22af129c', 'tenant-41b28fa423c8e12e', '{"name":"tenant-41b28fa423c8e12e","limits":{},"trusted":true,"server_providers":false,"allowed_origins":[],"retention_days":null,"user_writes_per_minute":60}', '2026-12-25 06:11:37.277762+00', '2026-12-25 06:11:37.277762+00');
INSERT INTO public.tool_runs VALUES ('01a2abd3-8afb-73d2-8b52-c8db4510c2ca', '01a2abd3-8b3f-72a9-acb3-0e75f2b391c5', '{"attempt":1,"provider":null,"model":null,"tool":"current_time","worker":"worker_01a2abd38a1f74d49c40ea19812e02ec","started_at":"2026-12-25T06:11:37.471Z","first_chunk_at":null,"finished_at":"2026-12-25T06:11:37.475647Z","usage":null,"cost_usd":null,"error":null}');
INSERT INTO public.tool_runs VALUES ('01a2abd3-8c42-738d-828e-3703385d6f13', '01a2abd3-8c45-779a-90c7-97847c59c344', '{"attempt":1,"provider":null,"model":null,"tool":"execute_query","worker":"worker_01a2abd38a1f74d49c40ea19812e02ec","started_at":"2026-12-25T06:11:37.781Z","first_chunk_at":null,"finished_at":"2026-12-25T06:11:37.804872Z","usage":null,"cost_usd":null,"error":null}');
INSERT INTO public.workers VALUES ('01a2abd3-8a1f-74d4-9c40-ea19812e02ec', false, '2026-12-25 06:11:40.192215+00', 10000);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_hash_key UNIQUE (hash);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.askd_compatibility
    ADD CONSTRAINT askd_compatibility_pkey PRIMARY KEY (version);
ALTER TABLE ONLY public.askd_migrations
    ADD CONSTRAINT askd_migrations_pkey PRIMARY KEY (version);
ALTER TABLE ONLY public.asks
    ADD CONSTRAINT asks_chat_id_turn_key UNIQUE (chat_id, turn);
ALTER TABLE ONLY public.asks
    ADD CONSTRAINT asks_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.batch_results
    ADD CONSTRAINT batch_results_pkey PRIMARY KEY (batch_id, number, prompt);
ALTER TABLE ONLY public.batch_rows
    ADD CONSTRAINT batch_rows_pkey PRIMARY KEY (batch_id, number);
ALTER TABLE ONLY public.batches
    ADD CONSTRAINT batches_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.batches
    ADD CONSTRAINT batches_tenant_id_idempotency_key_key UNIQUE (tenant_id, idempotency_key);
ALTER TABLE ONLY public.cached_answers
    ADD CONSTRAINT cached_answers_pkey PRIMARY KEY (tenant_id, datasource, key);
ALTER TABLE ONLY public.chat_aliases
    ADD CONSTRAINT chat_aliases_chat_id_key UNIQUE (chat_id);
ALTER TABLE ONLY public.chat_aliases
    ADD CONSTRAINT chat_aliases_pkey PRIMARY KEY (tenant_id, alias);
ALTER TABLE ONLY public.chat_files
    ADD CONSTRAINT chat_files_pkey PRIMARY KEY (chat_id, file_id);
ALTER TABLE ONLY public.chats
    ADD CONSTRAINT chats_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.checked_examples
    ADD CONSTRAINT checked_examples_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.code_files
    ADD CONSTRAINT code_files_pkey PRIMARY KEY (tenant_id, datasource, path);
ALTER TABLE ONLY public.datasource_states
    ADD CONSTRAINT datasource_states_pkey PRIMARY KEY (tenant_id, datasource);
ALTER TABLE ONLY public.definitions
    ADD CONSTRAINT definitions_pkey PRIMARY KEY (tenant_id, collection, name);
ALTER TABLE ONLY public.deleted_messages
    ADD CONSTRAINT deleted_messages_pkey PRIMARY KEY (chat_id, revision, id);
ALTER TABLE ONLY public.deliveries
    ADD CONSTRAINT deliveries_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.erasures
    ADD CONSTRAINT erasures_pkey PRIMARY KEY (tenant_id, user_hash);
ALTER TABLE ONLY public.file_chunks
    ADD CONSTRAINT file_chunks_pkey PRIMARY KEY (file_id, number);
ALTER TABLE ONLY public.files
    ADD CONSTRAINT files_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.ledger
    ADD CONSTRAINT ledger_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.messages
    ADD CONSTRAINT messages_chat_id_turn_position_key UNIQUE (chat_id, turn, "position");
ALTER TABLE ONLY public.messages
    ADD CONSTRAINT messages_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.meta
    ADD CONSTRAINT meta_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.models
    ADD CONSTRAINT models_pkey PRIMARY KEY (tenant_id, provider, id);
ALTER TABLE ONLY public.provider_tests
    ADD CONSTRAINT provider_tests_pkey PRIMARY KEY (tenant_id, provider);
ALTER TABLE ONLY public.refusals
    ADD CONSTRAINT refusals_pkey PRIMARY KEY (tenant_id, target, refusal);
ALTER TABLE ONLY public.reservations
    ADD CONSTRAINT reservations_pkey PRIMARY KEY (claim_id);
ALTER TABLE ONLY public.run_results
    ADD CONSTRAINT run_results_pkey PRIMARY KEY (run_id);
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.schema_baselines
    ADD CONSTRAINT schema_baselines_pkey PRIMARY KEY (tenant_id, datasource);
ALTER TABLE ONLY public.search_entries
    ADD CONSTRAINT search_entries_pkey PRIMARY KEY (chat_id, id);
ALTER TABLE ONLY public.servers
    ADD CONSTRAINT servers_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.spending
    ADD CONSTRAINT spending_pkey PRIMARY KEY (tenant_id, month, shard);
ALTER TABLE ONLY public.tenants
    ADD CONSTRAINT tenants_name_key UNIQUE (name);
ALTER TABLE ONLY public.tenants
    ADD CONSTRAINT tenants_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.user_spending
    ADD CONSTRAINT user_spending_pkey PRIMARY KEY (tenant_id, end_user, day, shard);
ALTER TABLE ONLY public.vectors
    ADD CONSTRAINT vectors_pkey PRIMARY KEY (tenant_id, datasource, hash);
ALTER TABLE ONLY public.workers
    ADD CONSTRAINT workers_pkey PRIMARY KEY (id);
CREATE INDEX api_keys_by_tenant ON public.api_keys USING btree (tenant_id, id);
CREATE INDEX asks_by_batch ON public.asks USING btree (batch_id, finished_at) WHERE (batch_id IS NOT NULL);
CREATE INDEX asks_by_provider ON public.asks USING btree (tenant_id, replace(provider, 'server:'::text, ''::text), id) WHERE (task IS NULL);
CREATE INDEX asks_by_status ON public.asks USING btree (tenant_id, status, id) WHERE (task IS NULL);
CREATE INDEX asks_by_tenant ON public.asks USING btree (tenant_id, id) WHERE (task IS NULL);
CREATE INDEX asks_by_worker ON public.asks USING btree (worker_id) WHERE (worker_id IS NOT NULL);
CREATE INDEX asks_expiring ON public.asks USING btree (expires_at) WHERE (expires_at IS NOT NULL);
CREATE INDEX asks_runnable ON public.asks USING btree (run_at, id) WHERE (run_at IS NOT NULL);
CREATE INDEX asks_with_errors ON public.asks USING btree (tenant_id, id) WHERE ((error IS NOT NULL) AND (task IS NULL));
CREATE INDEX batches_active ON public.batches USING btree (id) WHERE ((status = 'running'::text) OR (open_tasks > 0));
CREATE INDEX batches_by_tenant ON public.batches USING btree (tenant_id, id);
CREATE INDEX batches_hidden ON public.batches USING btree (created_at) WHERE (status IS NULL);
CREATE INDEX cached_answers_by_chat ON public.cached_answers USING btree (chat_id);
CREATE INDEX chat_files_by_file ON public.chat_files USING btree (file_id);
CREATE INDEX chats_by_tenant ON public.chats USING btree (tenant_id, id);
CREATE INDEX chats_by_user ON public.chats USING btree (tenant_id, end_user, id) WHERE (end_user IS NOT NULL);
CREATE INDEX chats_ephemeral ON public.chats USING btree (id) WHERE (kind = 'ephemeral'::text);
CREATE INDEX chats_of_tasks ON public.chats USING btree (id) WHERE (kind = 'task'::text);
CREATE INDEX checked_examples_by_datasource ON public.checked_examples USING btree (tenant_id, datasource, id);
CREATE INDEX datasources_to_index ON public.datasource_states USING btree (requested_at) WHERE (requested_at IS NOT NULL);
CREATE INDEX definitions_of_webhooks ON public.definitions USING btree (tenant_id, name) WHERE (collection = 'webhook'::text);
CREATE INDEX deliveries_by_webhook ON public.deliveries USING btree (tenant_id, webhook, id);
CREATE INDEX deliveries_pending ON public.deliveries USING btree (tenant_id, webhook, next_attempt_at) WHERE (next_attempt_at IS NOT NULL);
CREATE INDEX files_by_batch ON public.files USING btree (batch_id) WHERE (batch_id IS NOT NULL);
CREATE INDEX files_by_tenant ON public.files USING btree (tenant_id, id);
CREATE INDEX files_by_user ON public.files USING btree (tenant_id, end_user, id) WHERE (end_user IS NOT NULL);
CREATE INDEX files_unfinished ON public.files USING btree (created_at) WHERE (size IS NULL);
CREATE INDEX ledger_by_ask ON public.ledger USING btree (tenant_id, ask_id);
CREATE INDEX ledger_by_batch ON public.ledger USING btree (batch_id) WHERE (batch_id IS NOT NULL);
CREATE INDEX ledger_by_day ON public.ledger USING btree (tenant_id, day);
CREATE INDEX ledger_by_user ON public.ledger USING btree (tenant_id, end_user) WHERE (end_user IS NOT NULL);
CREATE INDEX ledger_of_failures ON public.ledger USING btree (id) WHERE (outcome <> ALL (ARRAY['completed'::text, 'cancelled'::text, 'interrupted'::text]));
CREATE UNIQUE INDEX messages_by_idempotency_key ON public.messages USING btree (chat_id, idempotency_key) WHERE (idempotency_key IS NOT NULL);
CREATE INDEX reservations_by_user ON public.reservations USING btree (tenant_id, end_user);
CREATE INDEX run_results_by_chat ON public.run_results USING btree (chat_id, created_at);
CREATE INDEX runs_by_datasource ON public.runs USING btree (tenant_id, datasource, id);
CREATE INDEX runs_by_message ON public.runs USING btree (message_id) WHERE (message_id IS NOT NULL);
CREATE INDEX runs_that_write ON public.runs USING btree (ask_id) WHERE writes;
CREATE INDEX runs_unfinished ON public.runs USING btree (created_at) WHERE (outcome = ANY (ARRAY['pending'::text, 'running'::text]));
CREATE INDEX search_entries_by_word ON public.search_entries USING gin (words);
CREATE INDEX tool_runs_by_ask ON public.tool_runs USING btree (chat_id, ask_id);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.asks
    ADD CONSTRAINT asks_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.batches
    ADD CONSTRAINT batches_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.cached_answers
    ADD CONSTRAINT cached_answers_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.chat_aliases
    ADD CONSTRAINT chat_aliases_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.chat_files
    ADD CONSTRAINT chat_files_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.chats
    ADD CONSTRAINT chats_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.checked_examples
    ADD CONSTRAINT checked_examples_tenant_id_datasource_fkey FOREIGN KEY (tenant_id, datasource) REFERENCES public.datasource_states(tenant_id, datasource) ON DELETE CASCADE;
ALTER TABLE ONLY public.code_files
    ADD CONSTRAINT code_files_tenant_id_datasource_fkey FOREIGN KEY (tenant_id, datasource) REFERENCES public.datasource_states(tenant_id, datasource) ON DELETE CASCADE;
ALTER TABLE ONLY public.datasource_states
    ADD CONSTRAINT datasource_states_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.definitions
    ADD CONSTRAINT definitions_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.deleted_messages
    ADD CONSTRAINT deleted_messages_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.erasures
    ADD CONSTRAINT erasures_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.file_chunks
    ADD CONSTRAINT file_chunks_file_id_fkey FOREIGN KEY (file_id) REFERENCES public.files(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.files
    ADD CONSTRAINT files_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.messages
    ADD CONSTRAINT messages_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.provider_tests
    ADD CONSTRAINT provider_tests_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.run_results
    ADD CONSTRAINT run_results_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.run_results
    ADD CONSTRAINT run_results_run_id_fkey FOREIGN KEY (run_id) REFERENCES public.runs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.schema_baselines
    ADD CONSTRAINT schema_baselines_tenant_id_datasource_fkey FOREIGN KEY (tenant_id, datasource) REFERENCES public.datasource_states(tenant_id, datasource) ON DELETE CASCADE;
ALTER TABLE ONLY public.search_entries
    ADD CONSTRAINT search_entries_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.tool_runs
    ADD CONSTRAINT tool_runs_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.vectors
    ADD CONSTRAINT vectors_tenant_id_datasource_fkey FOREIGN KEY (tenant_id, datasource) REFERENCES public.datasource_states(tenant_id, datasource) ON DELETE CASCADE;
