-- The PostgreSQL migration of the same name explains these columns.

CREATE TABLE batches (
    id              BLOB NOT NULL PRIMARY KEY,
    tenant_id       BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    status          TEXT,
    error           TEXT,
    spec            TEXT NOT NULL,
    total           INTEGER NOT NULL,
    completed       INTEGER NOT NULL DEFAULT 0,
    failed          INTEGER NOT NULL DEFAULT 0,
    next_row        INTEGER NOT NULL DEFAULT 0,
    open_tasks      INTEGER NOT NULL DEFAULT 0,
    is_rerun        INTEGER NOT NULL DEFAULT FALSE,
    idempotency_key TEXT,
    request_hash    BLOB,
    created_at      INTEGER NOT NULL,
    finished_at     INTEGER,
    UNIQUE (tenant_id, idempotency_key)
);
CREATE INDEX batches_by_tenant ON batches (tenant_id, id);
CREATE INDEX batches_active ON batches (id) WHERE status = 'running' OR open_tasks > 0;
CREATE INDEX batches_hidden ON batches (created_at) WHERE status IS NULL;

CREATE TABLE batch_rows (
    batch_id  BLOB NOT NULL,
    number    INTEGER NOT NULL,
    custom_id TEXT,
    input     TEXT NOT NULL,
    PRIMARY KEY (batch_id, number)
);

CREATE TABLE batch_results (
    batch_id BLOB NOT NULL,
    number   INTEGER NOT NULL,
    prompt   INTEGER NOT NULL,
    content  TEXT,
    error    TEXT,
    PRIMARY KEY (batch_id, number, prompt)
);

ALTER TABLE chats ADD COLUMN kind TEXT NOT NULL DEFAULT 'listed';
CREATE INDEX chats_of_tasks ON chats (id) WHERE kind = 'task';
ALTER TABLE asks ADD COLUMN task TEXT;
ALTER TABLE asks ADD COLUMN batch_id BLOB;
CREATE INDEX asks_by_batch ON asks (batch_id, finished_at) WHERE batch_id IS NOT NULL;
DROP INDEX asks_by_tenant;
DROP INDEX asks_by_status;
CREATE INDEX asks_by_tenant ON asks (tenant_id, id) WHERE task IS NULL;
CREATE INDEX asks_by_status ON asks (tenant_id, status, id) WHERE task IS NULL;

ALTER TABLE ledger ADD COLUMN batch_id BLOB;
CREATE INDEX ledger_by_batch ON ledger (batch_id) WHERE batch_id IS NOT NULL;
