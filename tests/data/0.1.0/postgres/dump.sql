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
CREATE TABLE public.askd_migrations (
    version bigint NOT NULL,
    description text NOT NULL,
    installed_on timestamp with time zone DEFAULT now() NOT NULL,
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
    error text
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
    result_files text
);
CREATE TABLE public.cached_answers (
    tenant_id uuid NOT NULL,
    datasource text NOT NULL,
    key text NOT NULL,
    chat_id uuid NOT NULL,
    body text NOT NULL,
    expires_at timestamp with time zone NOT NULL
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
    batch_id uuid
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
    batch_id uuid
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
CREATE TABLE public.vectors (
    tenant_id uuid NOT NULL,
    datasource text NOT NULL,
    hash bytea NOT NULL,
    vector bytea NOT NULL
);
CREATE TABLE public.workers (
    id uuid NOT NULL,
    is_sole boolean NOT NULL,
    expires_at timestamp with time zone NOT NULL
);
INSERT INTO public.api_keys VALUES ('01a29204-b020-7098-8d0c-5fedd1b59aee', '01a29204-b01a-7056-9623-f7b28931733b', '\xfa4106394a8d1662a977a33213c35cc8d1460372a92b844c92638bf08226cd7e', NULL, '2026-12-20 05:55:10.496941+00');
INSERT INTO public.askd_migrations VALUES (1, 'chats', '2026-12-20 05:55:09.980816+00', true, '\xc5aab7ab69c608718f51f67ecc2f46ad074c4b517314ac0654901eca95f9243e0c24ab24a8d62266abd065303ea5a530', 32010892);
INSERT INTO public.askd_migrations VALUES (2, 'conversations', '2026-12-20 05:55:10.016302+00', true, '\xd3c972505f91ed5d6d1dbbad2dc0c0e39cf0a644cc6c9d8bbdc2b6dde2a6155cda1e78fb6cdce125e5bb23e144dcb4cf', 17387364);
INSERT INTO public.askd_migrations VALUES (3, 'batches', '2026-12-20 05:55:10.034392+00', true, '\xab0e4435381e7a8c240388e7188cbeddfbc24c44f75c3e77b5006861211f6735cb6ba00813fcaebb6210ce9826e6c4f5', 12914869);
INSERT INTO public.askd_migrations VALUES (4, 'datasources', '2026-12-20 05:55:10.047865+00', true, '\x0ce68a368bd4a3499b35f4e56e44f1e4c8eb3cc109245bdb59ee4b237829a5a0b165457eabc0924537958218a18db578', 18192769);
INSERT INTO public.askd_migrations VALUES (5, 'completions', '2026-12-20 05:55:10.066516+00', true, '\x557a459ba7bed2c55f596979ff565de005e985d42897150cdef905d2143795e94d1671d4847d47b4089e5d46672e7e90', 3928864);
INSERT INTO public.asks VALUES ('01a29204-b070-70fa-944b-3ce58878800b', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b059-72e2-bc03-bddf4e2e116e', 1, 8, 'completed', 1, NULL, '01a29204-b0ed-717c-be98-77555c44c2eb', 'main', 260, NULL, NULL, NULL, false, 10, '2026-12-20 05:55:10.576676+00', '2026-12-20 05:55:10.705511+00', '{"type":"object"}', '{}', NULL, NULL, NULL, NULL);
INSERT INTO public.asks VALUES ('01a29204-b10c-7284-b000-6501161b267a', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b0fe-7089-98a7-cb134dfba84f', 1, 3, 'cancelled', 1, NULL, '01a29204-b121-7559-96dc-5bc00f4df49e', 'main', 257, NULL, NULL, NULL, true, 4, '2026-12-20 05:55:10.732894+00', '2026-12-20 05:55:10.776278+00', NULL, '{}', NULL, NULL, NULL, NULL);
INSERT INTO public.asks VALUES ('01a29204-b145-706b-a7dd-2fd9a9894f14', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b0fe-7089-98a7-cb134dfba84f', 2, 3, 'failed', 1, '{"code":"provider_auth","message":"the provider answered 401: No"}', NULL, 'main', 258, NULL, NULL, NULL, false, 7, '2026-12-20 05:55:10.78916+00', '2026-12-20 05:55:10.820904+00', NULL, '{}', NULL, NULL, NULL, NULL);
INSERT INTO public.asks VALUES ('01a29204-b174-74c7-b5ad-fc57a3dd2a56', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b174-74c7-b5ad-fc551cd9d4a5', 1, 3, 'completed', 1, NULL, '01a29204-b18e-7648-917a-f617b8fe3b72', 'main', 257, NULL, NULL, NULL, false, 4, '2026-12-20 05:55:10.836948+00', '2026-12-20 05:55:10.869281+00', NULL, '{}', NULL, NULL, NULL, '{"settings":{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"tools":[],"tool_use":{"choice":"auto","is_single":false,"strict":[]},"may_trim":false,"is_streamed":false,"memo":{"model":"main/m","instructions":null,"previous_response_id":null,"user":null,"store":true,"background":false,"truncation":"disabled","temperature":1.0,"top_p":1.0,"presence_penalty":0.0,"frequency_penalty":0.0,"top_logprobs":0,"max_output_tokens":null,"max_tool_calls":null,"tool_choice":"auto","parallel_tool_calls":true,"safety_identifier":null,"prompt_cache_key":null,"tools":[],"reasoning":{"effort":null,"summary":null},"text":{"format":{"type":"text"},"verbosity":"medium"},"service_tier":"default","metadata":{},"conversation":null}}');
INSERT INTO public.asks VALUES ('01a29204-b4b3-735a-a56f-6662b6559e31', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b059-72e2-bc03-bddf4e2e116e', 2, 2, 'running', 1, NULL, NULL, 'main', 285, NULL, '01a29204-b4b9-7095-8e3e-d82bd27989e9', '01a29204-aff2-713b-8faa-eae8cf59cb5a', false, 12, '2026-12-20 05:55:11.667022+00', NULL, NULL, '{}', NULL, NULL, NULL, NULL);
INSERT INTO public.asks VALUES ('01a29204-b26f-76b2-9cdc-f2b9ca2edc34', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b265-70b1-97c1-f5cdce0e76c1', 1, 10, 'completed', 1, NULL, '01a29204-b363-75f3-a0f6-61360c966c1b', 'main', 260, NULL, NULL, NULL, false, 12, '2026-12-20 05:55:11.087884+00', '2026-12-20 05:55:11.338996+00', NULL, '{}', NULL, NULL, NULL, NULL);
INSERT INTO public.batch_results VALUES ('01a29204-b37a-72e5-b144-8204a93ac70b', 0, 0, 'A', NULL);
INSERT INTO public.batch_results VALUES ('01a29204-b41e-755d-9cc9-cd2d27718e77', 0, 0, '{"content":"A","details":{"finish_reason":"stop","attachments":[],"tool_calls":[],"tool_call_id":null,"is_error":null,"output":null,"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false},"cost_usd":null,"trimmed_turns":null}}', NULL);
INSERT INTO public.batch_rows VALUES ('01a29204-b37a-72e5-b144-8204a93ac70b', 0, 'a', '{"custom_id":"a","content":"Q"}');
INSERT INTO public.batch_rows VALUES ('01a29204-b41e-755d-9cc9-cd2d27718e77', 0, 'a', '{"request":{"completion":{"user":null,"terms":{"settings":{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"tools":[],"tool_use":{"choice":"auto","is_single":false,"strict":[]},"may_trim":false,"is_streamed":false,"memo":null},"schema":null,"messages":[{"role":"user","content":"Q","files":[],"tool_calls":[],"tool_call_id":null}]}},"memo":{"model":"main/m","encoding":null}}');
INSERT INTO public.batches VALUES ('01a29204-b37a-72e5-b144-8204a93ac70b', '01a29204-b01a-7056-9623-f7b28931733b', 'completed', NULL, '{"kind":"ask","assistant":null,"user":null,"settings":{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"columns":["custom_id","content"],"prompts":[{"name":null,"pieces":[["","content"]]}],"schema":null,"concurrency":100,"dimensions":null,"requests_memo":null}', 1, 1, 0, 1, 0, false, NULL, NULL, '2026-12-20 05:55:11.354546+00', '2026-12-20 05:55:11.443488+00', NULL);
INSERT INTO public.batches VALUES ('01a29204-b41e-755d-9cc9-cd2d27718e77', '01a29204-b01a-7056-9623-f7b28931733b', 'completed', NULL, '{"kind":"ask","assistant":null,"user":null,"settings":{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"columns":["request"],"prompts":[{"name":null,"pieces":[]}],"schema":null,"concurrency":100,"dimensions":null,"requests_memo":{"input_file_id":"file_01a29204b3727528a08eb9bc533c540e","endpoint":"/v1/chat/completions","completion_window":"24h","metadata":{}}}', 1, 1, 0, 1, 0, false, NULL, NULL, '2026-12-20 05:55:11.518954+00', '2026-12-20 05:55:11.587574+00', '{"answers":"file_01a29204b4f97480938722b5aa26aeaf","errors":null}');
INSERT INTO public.cached_answers VALUES ('01a29204-b01a-7056-9623-f7b28931733b', 'shop', 'XqRvkfJeK/+r9WcZwG8s2XLxZUqxaY0ZMEzRe6g/FSw=', '01a29204-b265-70b1-97c1-f5cdce0e76c1', '{"text":"Seven","query":{"run_id":"run_01a29204b32b7576b7df7b03676c845d","datasource":"shop","sql":"SELECT id FROM orders","columns":["id"],"preview":[[7]],"row_count":1,"truncated":false,"affected_rows":null},"trace":{"route":null,"path":"agent","fallback":null,"sources":[{"source":"schema","name":"main.orders","line":null}]}}', '2026-12-20 05:56:11.336191+00');
INSERT INTO public.chat_files VALUES ('01a29204-b059-72e2-bc03-bddf4e2e116e', '01a29204-b05d-771c-a8e9-9d2f991ae7ba');
INSERT INTO public.chats VALUES ('01a29204-b265-70b1-97c1-f5cdce0e76c1', '01a29204-b01a-7056-9623-f7b28931733b', NULL, NULL, '{}', NULL, '{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":"shop"}', 12, 12, 1, 3, 0, 188, NULL, '2026-12-20 05:55:11.077505+00', '2026-12-20 05:55:11.339036+00', 'listed');
INSERT INTO public.chats VALUES ('01a29204-b0fe-7089-98a7-cb134dfba84f', '01a29204-b01a-7056-9623-f7b28931733b', NULL, NULL, '{}', NULL, '{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null}', 8, 7, 2, 1, 0, 8, NULL, '2026-12-20 05:55:10.718284+00', '2026-12-20 05:55:10.820954+00', 'listed');
INSERT INTO public.chats VALUES ('01a29204-b059-72e2-bc03-bddf4e2e116e', '01a29204-b01a-7056-9623-f7b28931733b', 'ada', 'Grüße', '{"a":1}', 'helper', '{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null}', 12, 12, 2, 3, 1, 106, NULL, '2026-12-20 05:55:10.55343+00', '2026-12-20 05:55:11.676231+00', 'listed');
INSERT INTO public.chats VALUES ('01a29204-b174-74c7-b5ad-fc551cd9d4a5', '01a29204-b01a-7056-9623-f7b28931733b', NULL, NULL, '{}', NULL, '{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null}', 4, 4, 1, 1, 0, 2, NULL, '2026-12-20 05:55:10.836091+00', '2026-12-20 05:55:10.869314+00', 'unlisted');
INSERT INTO public.datasource_states VALUES ('01a29204-b01a-7056-9623-f7b28931733b', 'shop', NULL, NULL, false, false, false, NULL, NULL, '{"state":"ready","to_embed":0,"embedded":0,"error":null,"warnings":[],"finished_at":"2026-12-20T05:55:11.097156Z"}');
INSERT INTO public.definitions VALUES ('01a29204-b01a-7056-9623-f7b28931733b', 'provider', 'main', '{"kind":"openai_compatible","base_url":"http://provider.invalid","default_model":"scripted","limits":{},"timeouts":{"connect_seconds":10.0,"first_chunk_seconds":300.0,"idle_seconds":120.0,"total_seconds":1800.0},"stream":null,"models":{},"region":null}', '\x80950643d2566e04c116fd18464b32115e1b188cd4ed28e9899a2e63ed5c08d38a41d2d7ade43659fbcad4d2546216f6e6305a97600b81633cbf4ccecb277bc9f70534775c73f8dcab0e4824', '2026-12-20 05:55:10.511879+00', '2026-12-20 05:55:10.511879+00');
INSERT INTO public.definitions VALUES ('01a29204-b01a-7056-9623-f7b28931733b', 'tool', 'hook', '{"description":"Signed","parameters":{"type":"object","properties":{}},"url":"http://provider.invalid","approval":null,"timeout_seconds":null,"approval_timeout_seconds":null}', '\xe99ecdf9ab86ffbb6ab5894ffa10e7f6e4ce91841497bd51ddf7ca195a9b52f662758f3f5828f85884e0939900b7c946ee41a1a4aa199f0acf12edf66caafecb890f5341df9ab2d70a80857d825d552203d4ad4a5414d86a18e217949fd66018a66336fd322982', '2026-12-20 05:55:10.54355+00', '2026-12-20 05:55:10.54355+00');
INSERT INTO public.definitions VALUES ('01a29204-b01a-7056-9623-f7b28931733b', 'assistant', 'helper', '{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":["current_time"],"datasource":null,"instructions":"Be brief"}', NULL, '2026-12-20 05:55:10.548672+00', '2026-12-20 05:55:10.548672+00');
INSERT INTO public.definitions VALUES ('01a29204-b01a-7056-9623-f7b28931733b', 'datasource', 'shop', '{"mode":"read_only","end_users":false,"max_rows":500,"statement_timeout_seconds":30.0,"instructions":null,"context":"A shop","default_filters":{},"hidden":[],"unhidden":[],"functions":[],"models":{"sql":null,"answer":null,"embedding":null,"judge":null},"aliases":{},"scopes":{},"time_zone":"UTC","code_paths":[],"code_files":[],"app_url":null,"grammar":false,"retrieval":{"chunk_size":1000,"chunk_overlap":150,"k":5,"max_tables":10,"min_cosine":0.6,"weights":{"schema":1.3,"context":1.2,"code":1.1},"history_turns":6},"cache_seconds":60,"examples":[],"open_in_url":null}', '\x22f2b7458af2980bcb4ee31c9eea87ae927f46bf6a0230b4379d9720be1f79ffb9bf88127955317d0bc560e7bff637aceea9620d500d57dbcf3e419120092afd51755781a7fae47bf1c09c0c2a903709fc25', '2026-12-20 05:55:11.064043+00', '2026-12-20 05:55:11.064043+00');
INSERT INTO public.file_chunks VALUES ('01a29204-b05d-771c-a8e9-9d2f991ae7ba', 0, '\x4174746163686564');
INSERT INTO public.file_chunks VALUES ('01a29204-b372-7528-a08e-b9bc533c540e', 0, '\x7b22637573746f6d5f6964223a2261222c2275726c223a222f76312f636861742f636f6d706c6574696f6e73222c22626f6479223a7b226d6f64656c223a226d61696e2f6d222c226d65737361676573223a5b7b22726f6c65223a2275736572222c22636f6e74656e74223a2251227d5d7d7d');
INSERT INTO public.file_chunks VALUES ('01a29204-b4f9-7480-9387-22b5aa26aeaf', 0, '\x7b226964223a2262617463685f7265715f30316132393230346234316537353564396363396364326432373731386537375f30222c22637573746f6d5f6964223a2261222c22726573706f6e7365223a7b227374617475735f636f6465223a3230302c22726571756573745f6964223a227265715f30316132393230346234316537353564396363396364326432373731386537375f30222c22626f6479223a7b226964223a2263686174636d706c2d30316132393230346234316537353564396363396364326432373731386537375f30222c226f626a656374223a22636861742e636f6d706c6574696f6e222c2263726561746564223a313739373734363131312c226d6f64656c223a226d61696e2f6d222c2263686f69636573223a5b7b22696e646578223a302c226d657373616765223a7b22726f6c65223a22617373697374616e74222c22636f6e74656e74223a2241222c227265667573616c223a6e756c6c2c22616e6e6f746174696f6e73223a5b5d7d2c226c6f6770726f6273223a6e756c6c2c2266696e6973685f726561736f6e223a2273746f70227d5d2c227573616765223a7b2270726f6d70745f746f6b656e73223a31312c22636f6d706c6574696f6e5f746f6b656e73223a372c22746f74616c5f746f6b656e73223a31382c2270726f6d70745f746f6b656e735f64657461696c73223a7b226361636865645f746f6b656e73223a307d2c22636f6d706c6574696f6e5f746f6b656e735f64657461696c73223a7b22726561736f6e696e675f746f6b656e73223a307d7d7d7d2c226572726f72223a6e756c6c7d0a');
INSERT INTO public.files VALUES ('01a29204-b05d-771c-a8e9-9d2f991ae7ba', '01a29204-b01a-7056-9623-f7b28931733b', NULL, 'a.txt', 'text/plain', 8, '2026-12-20 05:55:10.55721+00', NULL, NULL);
INSERT INTO public.files VALUES ('01a29204-b372-7528-a08e-b9bc533c540e', '01a29204-b01a-7056-9623-f7b28931733b', NULL, 'a.jsonl', 'application/jsonl', 115, '2026-12-20 05:55:11.346904+00', NULL, NULL);
INSERT INTO public.files VALUES ('01a29204-b4f9-7480-9387-22b5aa26aeaf', '01a29204-b01a-7056-9623-f7b28931733b', NULL, 'batch_01a29204b41e755d9cc9cd2d27718e77_output.jsonl', 'application/jsonl', 597, '2026-12-20 05:55:11.737194+00', 'batch_output', NULL);
INSERT INTO public.ledger VALUES ('01a29204-b07d-768a-80a5-3c755160bdf0', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b070-70fa-944b-3ce58878800b', 'ada', 'main', 'scripted', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-20', '2026-12-20 05:55:10.655051+00', NULL);
INSERT INTO public.ledger VALUES ('01a29204-b0e0-76c1-8f06-9f37c48f3536', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b070-70fa-944b-3ce58878800b', 'ada', 'main', 'scripted', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-20', '2026-12-20 05:55:10.705498+00', NULL);
INSERT INTO public.ledger VALUES ('01a29204-b114-762d-91d9-dd3de673a4e4', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b10c-7284-b000-6501161b267a', NULL, 'main', 'scripted', 'cancelled', 1, 1, 0, 0, true, NULL, '2026-12-20', '2026-12-20 05:55:10.776264+00', NULL);
INSERT INTO public.ledger VALUES ('01a29204-b151-75ee-a664-9b0077bc3f73', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b145-706b-a7dd-2fd9a9894f14', NULL, 'main', 'scripted', 'provider_auth', 0, 0, 0, 0, false, NULL, '2026-12-20', '2026-12-20 05:55:10.820877+00', NULL);
INSERT INTO public.ledger VALUES ('01a29204-b17d-74c3-a0d1-3889a8dbb3fd', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b174-74c7-b5ad-fc57a3dd2a56', NULL, 'main', 'm', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-20', '2026-12-20 05:55:10.869269+00', NULL);
INSERT INTO public.ledger VALUES ('01a29204-b278-75e2-9fb9-db19b4f6e13f', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b26f-76b2-9cdc-f2b9ca2edc34', NULL, 'main', 'scripted', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-20', '2026-12-20 05:55:11.276217+00', NULL);
INSERT INTO public.ledger VALUES ('01a29204-b355-71fc-9ac0-c794ad940981', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b26f-76b2-9cdc-f2b9ca2edc34', NULL, 'main', 'scripted', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-20', '2026-12-20 05:55:11.338975+00', NULL);
INSERT INTO public.ledger VALUES ('01a29204-b392-7752-8604-9bf9c65b3240', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b38a-7531-a9c0-391a2bbc8501', NULL, 'main', 'scripted', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-20', '2026-12-20 05:55:11.386898+00', '01a29204-b37a-72e5-b144-8204a93ac70b');
INSERT INTO public.ledger VALUES ('01a29204-b437-71de-b15e-90fb63b1ed1e', '01a29204-b01a-7056-9623-f7b28931733b', '01a29204-b42f-77f9-9245-a80d13ce542b', NULL, 'main', 'm', 'completed', 11, 7, 0, 0, false, NULL, '2026-12-20', '2026-12-20 05:55:11.555434+00', '01a29204-b41e-755d-9cc9-cd2d27718e77');
INSERT INTO public.messages VALUES ('01a29204-b070-70fa-944b-3ce456eecc09', '01a29204-b059-72e2-bc03-bddf4e2e116e', '01a29204-b070-70fa-944b-3ce58878800b', 1, 0, 'user', 'complete', 'When?', NULL, '{"attachments":[{"id":"file_01a29204b05d771ca8e99d2f991ae7ba","filename":"a.txt","content_type":"text/plain","size":8}]}', NULL, NULL, 1, '2026-12-20 05:55:10.576676+00', NULL);
INSERT INTO public.messages VALUES ('01a29204-b0a7-768f-8c71-b9b23d8a9e2d', '01a29204-b059-72e2-bc03-bddf4e2e116e', '01a29204-b070-70fa-944b-3ce58878800b', 1, 1, 'assistant', 'complete', '', NULL, '{"finish_reason":"tool_calls","tool_calls":[{"id":"a","name":"current_time","arguments":{}}],"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}', NULL, NULL, 4, '2026-12-20 05:55:10.631493+00', '{"provider":"main","model":"scripted","items":[]}');
INSERT INTO public.messages VALUES ('01a29204-b0d0-71cf-aa28-13b31421d250', '01a29204-b059-72e2-bc03-bddf4e2e116e', '01a29204-b070-70fa-944b-3ce58878800b', 1, 2, 'tool', 'complete', 'Sunday, 2026-12-20 05:55:10 UTC', NULL, '{"tool_call_id":"a","is_error":false}', NULL, NULL, 6, '2026-12-20 05:55:10.672967+00', NULL);
INSERT INTO public.messages VALUES ('01a29204-b0ed-717c-be98-77555c44c2eb', '01a29204-b059-72e2-bc03-bddf4e2e116e', '01a29204-b070-70fa-944b-3ce58878800b', 1, 3, 'assistant', 'complete', '{"now": true}', NULL, '{"finish_reason":"stop","output":{"now":true},"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}', NULL, NULL, 10, '2026-12-20 05:55:10.701463+00', NULL);
INSERT INTO public.messages VALUES ('01a29204-b10c-7284-b000-6500b5756bd2', '01a29204-b0fe-7089-98a7-cb134dfba84f', '01a29204-b10c-7284-b000-6501161b267a', 1, 0, 'user', 'complete', 'Q', NULL, '{}', NULL, NULL, 1, '2026-12-20 05:55:10.732894+00', NULL);
INSERT INTO public.messages VALUES ('01a29204-b121-7559-96dc-5bc00f4df49e', '01a29204-b0fe-7089-98a7-cb134dfba84f', '01a29204-b10c-7284-b000-6501161b267a', 1, 1, 'assistant', 'cancelled', 'Hel', NULL, '{"finish_reason":"cancelled","provider":"main","model":"scripted-1","usage":{"input_tokens":1,"output_tokens":1,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":true}}', NULL, NULL, 4, '2026-12-20 05:55:10.753207+00', NULL);
INSERT INTO public.messages VALUES ('01a29204-b145-706b-a7dd-2fd847d79e7a', '01a29204-b0fe-7089-98a7-cb134dfba84f', '01a29204-b145-706b-a7dd-2fd9a9894f14', 2, 0, 'user', 'complete', 'Fail', NULL, '{}', NULL, NULL, 5, '2026-12-20 05:55:10.78916+00', NULL);
INSERT INTO public.messages VALUES ('01a29204-b174-74c7-b5ad-fc564a845270', '01a29204-b174-74c7-b5ad-fc551cd9d4a5', '01a29204-b174-74c7-b5ad-fc57a3dd2a56', 1, 0, 'user', 'complete', 'Q', NULL, '{}', NULL, NULL, 1, '2026-12-20 05:55:10.836117+00', NULL);
INSERT INTO public.messages VALUES ('01a29204-b18e-7648-917a-f617b8fe3b72', '01a29204-b174-74c7-b5ad-fc551cd9d4a5', '01a29204-b174-74c7-b5ad-fc57a3dd2a56', 1, 1, 'assistant', 'complete', 'A', NULL, '{"finish_reason":"stop","provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}', NULL, NULL, 4, '2026-12-20 05:55:10.862799+00', NULL);
INSERT INTO public.messages VALUES ('01a29204-b26f-76b2-9cdc-f2b8f44bb03c', '01a29204-b265-70b1-97c1-f5cdce0e76c1', '01a29204-b26f-76b2-9cdc-f2b9ca2edc34', 1, 0, 'user', 'complete', 'Which orders?', NULL, '{}', NULL, NULL, 1, '2026-12-20 05:55:11.087884+00', NULL);
INSERT INTO public.messages VALUES ('01a29204-b327-73a0-bec1-023a46fa23c1', '01a29204-b265-70b1-97c1-f5cdce0e76c1', '01a29204-b26f-76b2-9cdc-f2b9ca2edc34', 1, 1, 'assistant', 'complete', '', NULL, '{"finish_reason":"tool_calls","tool_calls":[{"id":"a","name":"execute_query","arguments":{"sql":"SELECT id FROM orders"}}],"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}', NULL, NULL, 6, '2026-12-20 05:55:11.271209+00', '{"provider":"main","model":"scripted","items":[]}');
INSERT INTO public.messages VALUES ('01a29204-b34d-745b-ac64-ce0045806450', '01a29204-b265-70b1-97c1-f5cdce0e76c1', '01a29204-b26f-76b2-9cdc-f2b9ca2edc34', 1, 2, 'tool', 'complete', '{"run_id":"run_01a29204b32b7576b7df7b03676c845d","columns":["id"],"rows":[[7]],"row_count":1}', NULL, '{"tool_call_id":"a","is_error":false,"query":{"run_id":"run_01a29204b32b7576b7df7b03676c845d","datasource":"shop","sql":"SELECT id FROM orders","columns":["id"],"preview":[[7]],"row_count":1,"truncated":false,"affected_rows":null}}', NULL, NULL, 8, '2026-12-20 05:55:11.309812+00', NULL);
INSERT INTO public.messages VALUES ('01a29204-b363-75f3-a0f6-61360c966c1b', '01a29204-b265-70b1-97c1-f5cdce0e76c1', '01a29204-b26f-76b2-9cdc-f2b9ca2edc34', 1, 3, 'assistant', 'complete', 'Seven', NULL, '{"finish_reason":"stop","provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false},"query":{"run_id":"run_01a29204b32b7576b7df7b03676c845d","datasource":"shop","sql":"SELECT id FROM orders","columns":["id"],"preview":[[7]],"row_count":1,"truncated":false,"affected_rows":null},"trace":{"route":null,"path":"agent","fallback":null,"sources":[{"source":"schema","name":"main.orders","line":null}]}}', NULL, NULL, 12, '2026-12-20 05:55:11.331566+00', NULL);
INSERT INTO public.messages VALUES ('01a29204-b4b3-735a-a56f-6661757edb96', '01a29204-b059-72e2-bc03-bddf4e2e116e', '01a29204-b4b3-735a-a56f-6662b6559e31', 2, 0, 'user', 'complete', 'Unfinished', NULL, '{}', NULL, NULL, 11, '2026-12-20 05:55:11.667022+00', NULL);
INSERT INTO public.meta VALUES ('key_check', 'S9ieFH9RmD+BArNQmqSZmtMC/tWdssnxpYQXhMG5xBHMpW5ng/fp/A==');
INSERT INTO public.meta VALUES ('deployment_id', '53ddb449');
INSERT INTO public.run_results VALUES ('01a29204-b32b-7576-b7df-7b03676c845d', '01a29204-b265-70b1-97c1-f5cdce0e76c1', '{"columns":["id"],"rows":[[7]],"truncated":false,"affected_rows":null}', '2026-12-20 05:55:11.305685+00');
INSERT INTO public.runs VALUES ('01a29204-b32b-7576-b7df-7b03676c845d', '01a29204-b01a-7056-9623-f7b28931733b', 'shop', 'model', NULL, NULL, '01a29204-b265-70b1-97c1-f5cdce0e76c1', '01a29204-b26f-76b2-9cdc-f2b9ca2edc34', NULL, 'Which orders?', 'SELECT id FROM orders', 'SELECT id FROM `main`.`orders`', false, 'ok', NULL, 1, 0, '2026-12-20 05:55:11.275911+00');
INSERT INTO public.tenants VALUES ('01a29204-b01a-7056-9623-f7b28931733b', 'tenant-6aaef8e4fd4d04f3', '{"name":"tenant-6aaef8e4fd4d04f3","limits":{},"trusted":true,"server_providers":false,"allowed_origins":[],"retention_days":null,"user_writes_per_minute":60}', '2026-12-20 05:55:10.491113+00', '2026-12-20 05:55:10.491113+00');
INSERT INTO public.workers VALUES ('01a29204-aff2-713b-8faa-eae8cf59cb5a', false, '2026-12-20 05:55:13.477269+00');
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_hash_key UNIQUE (hash);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_pkey PRIMARY KEY (id);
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
ALTER TABLE ONLY public.chat_files
    ADD CONSTRAINT chat_files_pkey PRIMARY KEY (chat_id, file_id);
ALTER TABLE ONLY public.chats
    ADD CONSTRAINT chats_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.code_files
    ADD CONSTRAINT code_files_pkey PRIMARY KEY (tenant_id, datasource, path);
ALTER TABLE ONLY public.datasource_states
    ADD CONSTRAINT datasource_states_pkey PRIMARY KEY (tenant_id, datasource);
ALTER TABLE ONLY public.definitions
    ADD CONSTRAINT definitions_pkey PRIMARY KEY (tenant_id, collection, name);
ALTER TABLE ONLY public.deleted_messages
    ADD CONSTRAINT deleted_messages_pkey PRIMARY KEY (chat_id, revision, id);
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
ALTER TABLE ONLY public.run_results
    ADD CONSTRAINT run_results_pkey PRIMARY KEY (run_id);
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.spending
    ADD CONSTRAINT spending_pkey PRIMARY KEY (tenant_id, month, shard);
ALTER TABLE ONLY public.tenants
    ADD CONSTRAINT tenants_name_key UNIQUE (name);
ALTER TABLE ONLY public.tenants
    ADD CONSTRAINT tenants_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.vectors
    ADD CONSTRAINT vectors_pkey PRIMARY KEY (tenant_id, datasource, hash);
ALTER TABLE ONLY public.workers
    ADD CONSTRAINT workers_pkey PRIMARY KEY (id);
CREATE INDEX api_keys_by_tenant ON public.api_keys USING btree (tenant_id, id);
CREATE INDEX asks_by_batch ON public.asks USING btree (batch_id, finished_at) WHERE (batch_id IS NOT NULL);
CREATE INDEX asks_by_status ON public.asks USING btree (tenant_id, status, id) WHERE (task IS NULL);
CREATE INDEX asks_by_tenant ON public.asks USING btree (tenant_id, id) WHERE (task IS NULL);
CREATE INDEX asks_by_worker ON public.asks USING btree (worker_id) WHERE (worker_id IS NOT NULL);
CREATE INDEX asks_expiring ON public.asks USING btree (expires_at) WHERE (expires_at IS NOT NULL);
CREATE INDEX asks_runnable ON public.asks USING btree (run_at, id) WHERE (run_at IS NOT NULL);
CREATE INDEX batches_active ON public.batches USING btree (id) WHERE ((status = 'running'::text) OR (open_tasks > 0));
CREATE INDEX batches_by_tenant ON public.batches USING btree (tenant_id, id);
CREATE INDEX batches_hidden ON public.batches USING btree (created_at) WHERE (status IS NULL);
CREATE INDEX cached_answers_by_chat ON public.cached_answers USING btree (chat_id);
CREATE INDEX chat_files_by_file ON public.chat_files USING btree (file_id);
CREATE INDEX chats_by_tenant ON public.chats USING btree (tenant_id, id);
CREATE INDEX chats_by_user ON public.chats USING btree (tenant_id, end_user, id) WHERE (end_user IS NOT NULL);
CREATE INDEX chats_ephemeral ON public.chats USING btree (id) WHERE (kind = 'ephemeral'::text);
CREATE INDEX chats_of_tasks ON public.chats USING btree (id) WHERE (kind = 'task'::text);
CREATE INDEX datasources_to_index ON public.datasource_states USING btree (requested_at) WHERE (requested_at IS NOT NULL);
CREATE INDEX files_by_batch ON public.files USING btree (batch_id) WHERE (batch_id IS NOT NULL);
CREATE INDEX files_by_tenant ON public.files USING btree (tenant_id, id);
CREATE INDEX files_unfinished ON public.files USING btree (created_at) WHERE (size IS NULL);
CREATE INDEX ledger_by_batch ON public.ledger USING btree (batch_id) WHERE (batch_id IS NOT NULL);
CREATE INDEX ledger_by_day ON public.ledger USING btree (tenant_id, day);
CREATE UNIQUE INDEX messages_by_idempotency_key ON public.messages USING btree (chat_id, idempotency_key) WHERE (idempotency_key IS NOT NULL);
CREATE INDEX run_results_by_chat ON public.run_results USING btree (chat_id, created_at);
CREATE INDEX runs_by_datasource ON public.runs USING btree (tenant_id, datasource, id);
CREATE INDEX runs_by_message ON public.runs USING btree (message_id) WHERE (message_id IS NOT NULL);
CREATE INDEX runs_that_write ON public.runs USING btree (ask_id) WHERE writes;
CREATE INDEX runs_unfinished ON public.runs USING btree (created_at) WHERE (outcome = ANY (ARRAY['pending'::text, 'running'::text]));
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.asks
    ADD CONSTRAINT asks_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.batches
    ADD CONSTRAINT batches_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.cached_answers
    ADD CONSTRAINT cached_answers_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.chat_files
    ADD CONSTRAINT chat_files_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.chats
    ADD CONSTRAINT chats_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.code_files
    ADD CONSTRAINT code_files_tenant_id_datasource_fkey FOREIGN KEY (tenant_id, datasource) REFERENCES public.datasource_states(tenant_id, datasource) ON DELETE CASCADE;
ALTER TABLE ONLY public.datasource_states
    ADD CONSTRAINT datasource_states_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.definitions
    ADD CONSTRAINT definitions_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.deleted_messages
    ADD CONSTRAINT deleted_messages_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.file_chunks
    ADD CONSTRAINT file_chunks_file_id_fkey FOREIGN KEY (file_id) REFERENCES public.files(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.files
    ADD CONSTRAINT files_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.messages
    ADD CONSTRAINT messages_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.run_results
    ADD CONSTRAINT run_results_chat_id_fkey FOREIGN KEY (chat_id) REFERENCES public.chats(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.run_results
    ADD CONSTRAINT run_results_run_id_fkey FOREIGN KEY (run_id) REFERENCES public.runs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_tenant_id_fkey FOREIGN KEY (tenant_id) REFERENCES public.tenants(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.vectors
    ADD CONSTRAINT vectors_tenant_id_datasource_fkey FOREIGN KEY (tenant_id, datasource) REFERENCES public.datasource_states(tenant_id, datasource) ON DELETE CASCADE;
