-- The PostgreSQL migration of the same name explains these columns.

CREATE TABLE runs (
    id           BLOB NOT NULL PRIMARY KEY,
    tenant_id    BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    datasource   TEXT NOT NULL,
    origin       TEXT NOT NULL,
    key_id       BLOB,
    end_user     TEXT,
    chat_id      BLOB,
    ask_id       BLOB,
    message_id   BLOB,
    question     TEXT,
    statement    TEXT NOT NULL,
    executed     TEXT,
    writes       INTEGER NOT NULL DEFAULT FALSE,
    outcome      TEXT NOT NULL,
    error        TEXT,
    row_count    INTEGER,
    duration_ms  INTEGER,
    created_at   INTEGER NOT NULL
);
CREATE INDEX runs_by_datasource ON runs (tenant_id, datasource, id);
CREATE INDEX runs_by_message ON runs (message_id) WHERE message_id IS NOT NULL;
CREATE INDEX runs_that_write ON runs (ask_id) WHERE writes;
CREATE INDEX runs_unfinished ON runs (created_at) WHERE outcome IN ('pending', 'running');

CREATE TABLE run_results (
    run_id     BLOB NOT NULL PRIMARY KEY REFERENCES runs ON DELETE CASCADE,
    chat_id    BLOB REFERENCES chats ON DELETE CASCADE,
    body       TEXT NOT NULL,
    created_at INTEGER NOT NULL
);
CREATE INDEX run_results_by_chat ON run_results (chat_id, created_at);

CREATE TABLE datasource_states (
    tenant_id    BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    datasource   TEXT NOT NULL,
    refreshed_at INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, datasource)
);
