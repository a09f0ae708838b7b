-- The audit: one row for each attempt to run SQL on a datasource. It outlives its chat and its datasource.
CREATE TABLE runs (
    id           UUID PRIMARY KEY,
    tenant_id    UUID NOT NULL REFERENCES tenants ON DELETE CASCADE,
    datasource   TEXT NOT NULL,
    origin       TEXT NOT NULL,
    key_id       UUID,
    end_user     TEXT,
    chat_id      UUID,
    ask_id       UUID,
    -- Set on the later versions of that message's SQL.
    message_id   UUID,
    question     TEXT,
    statement    TEXT NOT NULL,
    -- What the guard made of it.
    executed     TEXT,
    writes       BOOLEAN NOT NULL DEFAULT FALSE,
    outcome      TEXT NOT NULL,
    error        TEXT,
    row_count    BIGINT,
    duration_ms  BIGINT,
    created_at   TIMESTAMPTZ NOT NULL
);
CREATE INDEX runs_by_datasource ON runs (tenant_id, datasource, id);
CREATE INDEX runs_by_message ON runs (message_id) WHERE message_id IS NOT NULL;
CREATE INDEX runs_that_write ON runs (ask_id) WHERE writes;
CREATE INDEX runs_unfinished ON runs (created_at) WHERE outcome IN ('pending', 'running');

CREATE TABLE run_results (
    run_id     UUID PRIMARY KEY REFERENCES runs ON DELETE CASCADE,
    -- Rows go with their chat. Those with none go by age.
    chat_id    UUID REFERENCES chats ON DELETE CASCADE,
    body       TEXT NOT NULL,
    created_at TIMESTAMPTZ NOT NULL
);
CREATE INDEX run_results_by_chat ON run_results (chat_id, created_at);

-- What processes share about a datasource. Each keeps its own copy of the schema, and of what it makes of the code.
CREATE TABLE datasource_states (
    tenant_id     UUID NOT NULL REFERENCES tenants ON DELETE CASCADE,
    datasource    TEXT NOT NULL,
    -- A copy from before this is made again.
    refreshed_at  TIMESTAMPTZ,
    -- Set from a request to index until a job that began after it has ended.
    requested_at  TIMESTAMPTZ,
    wants_schema  BOOLEAN NOT NULL DEFAULT FALSE,
    wants_context BOOLEAN NOT NULL DEFAULT FALSE,
    wants_code    BOOLEAN NOT NULL DEFAULT FALSE,
    job_id        UUID,
    leased_until  TIMESTAMPTZ,
    -- The progress of the job under way, or the outcome of the last.
    report        TEXT NOT NULL DEFAULT '{}',
    PRIMARY KEY (tenant_id, datasource)
);
CREATE INDEX datasources_to_index ON datasource_states (requested_at) WHERE requested_at IS NOT NULL;

-- A copy, so that the code reaches every worker with no shared disk.
CREATE TABLE code_files (
    tenant_id  UUID NOT NULL,
    datasource TEXT NOT NULL,
    path       TEXT NOT NULL,
    content    TEXT NOT NULL,
    PRIMARY KEY (tenant_id, datasource, path),
    FOREIGN KEY (tenant_id, datasource) REFERENCES datasource_states ON DELETE CASCADE
);

CREATE TABLE vectors (
    tenant_id  UUID NOT NULL,
    datasource TEXT NOT NULL,
    -- Of the model's name and the text, so that only what has changed is embedded again.
    hash       BYTEA NOT NULL,
    -- 32-bit floats, little-endian.
    vector     BYTEA NOT NULL,
    PRIMARY KEY (tenant_id, datasource, hash),
    FOREIGN KEY (tenant_id, datasource) REFERENCES datasource_states ON DELETE CASCADE
);

CREATE TABLE cached_answers (
    tenant_id  UUID NOT NULL,
    datasource TEXT NOT NULL,
    -- A hash of all that the answer depends on.
    key        TEXT NOT NULL,
    chat_id    UUID NOT NULL REFERENCES chats ON DELETE CASCADE,
    body       TEXT NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (tenant_id, datasource, key)
);
CREATE INDEX cached_answers_by_chat ON cached_answers (chat_id);
