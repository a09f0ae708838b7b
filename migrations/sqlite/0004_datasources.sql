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
    tenant_id     BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    datasource    TEXT NOT NULL,
    refreshed_at  INTEGER,
    requested_at  INTEGER,
    wants_schema  INTEGER NOT NULL DEFAULT FALSE,
    wants_context INTEGER NOT NULL DEFAULT FALSE,
    wants_code    INTEGER NOT NULL DEFAULT FALSE,
    job_id        BLOB,
    leased_until  INTEGER,
    report        TEXT NOT NULL DEFAULT '{}',
    PRIMARY KEY (tenant_id, datasource)
);
CREATE INDEX datasources_to_index ON datasource_states (requested_at) WHERE requested_at IS NOT NULL;

CREATE TABLE code_files (
    tenant_id  BLOB NOT NULL,
    datasource TEXT NOT NULL,
    path       TEXT NOT NULL,
    content    TEXT NOT NULL,
    PRIMARY KEY (tenant_id, datasource, path),
    FOREIGN KEY (tenant_id, datasource) REFERENCES datasource_states ON DELETE CASCADE
);

CREATE TABLE vectors (
    tenant_id  BLOB NOT NULL,
    datasource TEXT NOT NULL,
    hash       BLOB NOT NULL,
    vector     BLOB NOT NULL,
    PRIMARY KEY (tenant_id, datasource, hash),
    FOREIGN KEY (tenant_id, datasource) REFERENCES datasource_states ON DELETE CASCADE
);

CREATE TABLE cached_answers (
    tenant_id  BLOB NOT NULL,
    datasource TEXT NOT NULL,
    key        TEXT NOT NULL,
    chat_id    BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    body       TEXT NOT NULL,
    expires_at INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, datasource, key)
);
CREATE INDEX cached_answers_by_chat ON cached_answers (chat_id);
