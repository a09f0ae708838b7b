CREATE TABLE batches (
    id              UUID PRIMARY KEY,
    tenant_id       UUID NOT NULL REFERENCES tenants ON DELETE CASCADE,
    -- Null while its rows are being stored or removed, which hides it.
    status          TEXT,
    error           TEXT,
    spec            TEXT NOT NULL,
    total           BIGINT NOT NULL,
    completed       BIGINT NOT NULL DEFAULT 0,
    failed          BIGINT NOT NULL DEFAULT 0,
    -- The rows before this one have been handed out since the batch was last started.
    next_row        BIGINT NOT NULL DEFAULT 0,
    -- Its asks that have not been gathered in.
    open_tasks      BIGINT NOT NULL DEFAULT 0,
    -- It has been retried, so a row that is handed out may have a task already.
    is_rerun        BOOLEAN NOT NULL DEFAULT FALSE,
    idempotency_key TEXT,
    request_hash    BYTEA,
    created_at      TIMESTAMPTZ NOT NULL,
    finished_at     TIMESTAMPTZ,
    UNIQUE (tenant_id, idempotency_key)
);
CREATE INDEX batches_by_tenant ON batches (tenant_id, id);
CREATE INDEX batches_active ON batches (id) WHERE status = 'running' OR open_tasks > 0;
CREATE INDEX batches_hidden ON batches (created_at) WHERE status IS NULL;

CREATE TABLE batch_rows (
    batch_id  UUID NOT NULL,
    number    BIGINT NOT NULL,
    custom_id TEXT,
    input     TEXT NOT NULL,
    PRIMARY KEY (batch_id, number)
);

-- One for each row and prompt that has been answered, or has failed.
CREATE TABLE batch_results (
    batch_id UUID NOT NULL,
    number   BIGINT NOT NULL,
    prompt   BIGINT NOT NULL,
    content  TEXT,
    error    TEXT,
    PRIMARY KEY (batch_id, number, prompt)
);

-- A task is an ask that no reader follows, in a chat of its own that no list shows.
ALTER TABLE chats ADD COLUMN kind TEXT NOT NULL DEFAULT 'listed';
CREATE INDEX chats_of_tasks ON chats (id) WHERE kind = 'task';
ALTER TABLE asks ADD COLUMN task TEXT;
ALTER TABLE asks ADD COLUMN batch_id UUID;
CREATE INDEX asks_by_batch ON asks (batch_id, finished_at) WHERE batch_id IS NOT NULL;
DROP INDEX asks_by_tenant;
DROP INDEX asks_by_status;
CREATE INDEX asks_by_tenant ON asks (tenant_id, id) WHERE task IS NULL;
CREATE INDEX asks_by_status ON asks (tenant_id, status, id) WHERE task IS NULL;

ALTER TABLE ledger ADD COLUMN batch_id UUID;
CREATE INDEX ledger_by_batch ON ledger (batch_id) WHERE batch_id IS NOT NULL;
