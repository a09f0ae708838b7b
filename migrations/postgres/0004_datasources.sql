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

-- What processes share about a datasource. Each keeps its own copy of the schema.
CREATE TABLE datasource_states (
    tenant_id    UUID NOT NULL REFERENCES tenants ON DELETE CASCADE,
    datasource   TEXT NOT NULL,
    -- A copy from before this is read again.
    refreshed_at TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (tenant_id, datasource)
);
