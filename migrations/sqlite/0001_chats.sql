-- The PostgreSQL migration of the same name explains these columns. Ids are UUIDs of 16 bytes, and
-- times are microseconds since 1970.

CREATE TABLE meta (
    name  TEXT NOT NULL PRIMARY KEY,
    value TEXT NOT NULL
);

CREATE TABLE tenants (
    id         BLOB NOT NULL PRIMARY KEY,
    name       TEXT UNIQUE,
    settings   TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL
);

CREATE TABLE api_keys (
    id         BLOB NOT NULL PRIMARY KEY,
    tenant_id  BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    hash       BLOB NOT NULL UNIQUE,
    name       TEXT,
    created_at INTEGER NOT NULL
);
CREATE INDEX api_keys_by_tenant ON api_keys (tenant_id, id);

CREATE TABLE definitions (
    tenant_id  BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    collection TEXT NOT NULL,
    name       TEXT NOT NULL,
    body       TEXT NOT NULL,
    secrets    BLOB,
    created_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, collection, name)
);

CREATE TABLE chats (
    id         BLOB NOT NULL PRIMARY KEY,
    tenant_id  BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    end_user   TEXT,
    title      TEXT,
    metadata   TEXT NOT NULL,
    assistant  TEXT,
    settings   TEXT NOT NULL,
    version    INTEGER NOT NULL DEFAULT 0,
    revision   INTEGER NOT NULL DEFAULT 0,
    turns      INTEGER NOT NULL DEFAULT 0,
    last_position INTEGER NOT NULL DEFAULT 0,
    open_asks  INTEGER NOT NULL DEFAULT 0,
    text_bytes INTEGER NOT NULL DEFAULT 0,
    draft_id   BLOB,
    created_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL
);
CREATE INDEX chats_by_tenant ON chats (tenant_id, id);
CREATE INDEX chats_by_user ON chats (tenant_id, end_user, id) WHERE end_user IS NOT NULL;

CREATE TABLE messages (
    id              BLOB NOT NULL PRIMARY KEY,
    chat_id         BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    ask_id          BLOB,
    turn            INTEGER NOT NULL,
    position        INTEGER NOT NULL,
    role            TEXT NOT NULL,
    status          TEXT NOT NULL,
    content         TEXT NOT NULL,
    reasoning       TEXT,
    details         TEXT NOT NULL,
    idempotency_key TEXT,
    request_hash    BLOB,
    revision        INTEGER NOT NULL,
    created_at      INTEGER NOT NULL,
    UNIQUE (chat_id, turn, position)
);
CREATE UNIQUE INDEX messages_by_idempotency_key ON messages (chat_id, idempotency_key)
    WHERE idempotency_key IS NOT NULL;

CREATE TABLE deleted_messages (
    chat_id  BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    revision INTEGER NOT NULL,
    id       BLOB NOT NULL,
    PRIMARY KEY (chat_id, revision, id)
);

CREATE TABLE asks (
    id               BLOB NOT NULL PRIMARY KEY,
    tenant_id        BLOB NOT NULL,
    chat_id          BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    turn             INTEGER NOT NULL,
    version          INTEGER NOT NULL,
    status           TEXT NOT NULL,
    attempt          INTEGER NOT NULL,
    error            TEXT,
    answer_id        BLOB,
    provider         TEXT NOT NULL,
    estimated_tokens INTEGER NOT NULL,
    run_at           INTEGER,
    claim_id         BLOB,
    worker_id        BLOB,
    cancel_requested INTEGER NOT NULL,
    revision         INTEGER NOT NULL,
    created_at       INTEGER NOT NULL,
    finished_at      INTEGER,
    UNIQUE (chat_id, turn)
);
CREATE INDEX asks_by_tenant ON asks (tenant_id, id);
CREATE INDEX asks_by_status ON asks (tenant_id, status, id);
CREATE INDEX asks_runnable ON asks (run_at, id) WHERE run_at IS NOT NULL;
CREATE INDEX asks_by_worker ON asks (worker_id) WHERE worker_id IS NOT NULL;

CREATE TABLE workers (
    id         BLOB NOT NULL PRIMARY KEY,
    is_sole    INTEGER NOT NULL,
    expires_at INTEGER NOT NULL
);
