-- The PostgreSQL migration of the same name explains these columns. Files are kept on disk here.

ALTER TABLE asks ADD COLUMN answer_schema TEXT;
ALTER TABLE asks ADD COLUMN progress TEXT NOT NULL DEFAULT '{}';
ALTER TABLE asks ADD COLUMN expires_at INTEGER;
CREATE INDEX asks_expiring ON asks (expires_at) WHERE expires_at IS NOT NULL;

ALTER TABLE messages ADD COLUMN echo TEXT;

CREATE TABLE models (
    tenant_id BLOB NOT NULL,
    provider  TEXT NOT NULL,
    id        TEXT NOT NULL,
    facts     TEXT NOT NULL,
    PRIMARY KEY (tenant_id, provider, id)
);

CREATE TABLE files (
    id           BLOB NOT NULL PRIMARY KEY,
    tenant_id    BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    end_user     TEXT,
    filename     TEXT NOT NULL,
    content_type TEXT NOT NULL,
    size         INTEGER,
    created_at   INTEGER NOT NULL
);
CREATE INDEX files_by_tenant ON files (tenant_id, id);
CREATE INDEX files_unfinished ON files (created_at) WHERE size IS NULL;

CREATE TABLE chat_files (
    chat_id BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    file_id BLOB NOT NULL,
    PRIMARY KEY (chat_id, file_id)
);
CREATE INDEX chat_files_by_file ON chat_files (file_id);

CREATE TABLE ledger (
    id                 BLOB NOT NULL PRIMARY KEY,
    tenant_id          BLOB NOT NULL,
    ask_id             BLOB,
    end_user           TEXT,
    provider           TEXT NOT NULL,
    model              TEXT,
    outcome            TEXT NOT NULL,
    input_tokens       INTEGER NOT NULL,
    output_tokens      INTEGER NOT NULL,
    cached_tokens      INTEGER NOT NULL,
    reasoning_tokens   INTEGER NOT NULL,
    estimated          INTEGER NOT NULL,
    cost               INTEGER,
    day                TEXT NOT NULL,
    created_at         INTEGER NOT NULL
);
CREATE INDEX ledger_by_day ON ledger (tenant_id, day);

CREATE TABLE spending (
    tenant_id BLOB NOT NULL,
    month     TEXT NOT NULL,
    shard     INTEGER NOT NULL,
    cost      INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, month, shard)
);
