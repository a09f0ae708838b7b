-- The JSON schema that the answer must match.
ALTER TABLE asks ADD COLUMN answer_schema TEXT;
-- What one call hands to the next: open tool calls, the fallback in use, and the like.
ALTER TABLE asks ADD COLUMN progress TEXT NOT NULL DEFAULT '{}';
-- Set only while it is waiting.
ALTER TABLE asks ADD COLUMN expires_at TIMESTAMPTZ;
CREATE INDEX asks_expiring ON asks (expires_at) WHERE expires_at IS NOT NULL;

-- What the model that wrote a message wants back with it, such as signatures.
ALTER TABLE messages ADD COLUMN echo TEXT;

CREATE TABLE models (
    -- The nil id for a vendor's models, which all tenants share.
    tenant_id UUID NOT NULL,
    -- A vendor's name in the shared rows, and a provider's in a tenant's.
    provider  TEXT NOT NULL,
    id        TEXT NOT NULL,
    facts     TEXT NOT NULL,
    PRIMARY KEY (tenant_id, provider, id)
);

CREATE TABLE files (
    id           UUID PRIMARY KEY,
    tenant_id    UUID NOT NULL REFERENCES tenants ON DELETE CASCADE,
    -- The user whose token uploaded it.
    end_user     TEXT,
    filename     TEXT NOT NULL,
    content_type TEXT NOT NULL,
    -- Null until the upload is whole, and again once deletion has begun.
    size         BIGINT,
    created_at   TIMESTAMPTZ NOT NULL
);
CREATE INDEX files_by_tenant ON files (tenant_id, id);
CREATE INDEX files_unfinished ON files (created_at) WHERE size IS NULL;

-- A file's content, so that it reaches every worker with no shared disk.
CREATE TABLE file_chunks (
    file_id UUID NOT NULL REFERENCES files ON DELETE CASCADE,
    number  BIGINT NOT NULL,
    bytes   BYTEA NOT NULL,
    PRIMARY KEY (file_id, number)
);

-- Which chats a file is attached in, which decides what tokens may read it.
CREATE TABLE chat_files (
    chat_id UUID NOT NULL REFERENCES chats ON DELETE CASCADE,
    file_id UUID NOT NULL,
    PRIMARY KEY (chat_id, file_id)
);
CREATE INDEX chat_files_by_file ON chat_files (file_id);

-- One row for each call to a provider. It outlives its chat.
CREATE TABLE ledger (
    -- The id of the claim that made the call, so that a call is counted once whoever reports it.
    id                 UUID PRIMARY KEY,
    tenant_id          UUID NOT NULL,
    ask_id             UUID,
    end_user           TEXT,
    provider           TEXT NOT NULL,
    model              TEXT,
    outcome            TEXT NOT NULL,
    input_tokens       BIGINT NOT NULL,
    output_tokens      BIGINT NOT NULL,
    cached_tokens      BIGINT NOT NULL,
    reasoning_tokens   BIGINT NOT NULL,
    estimated          BOOLEAN NOT NULL,
    -- Billionths of a dollar. Null where the price is not known.
    cost               BIGINT,
    -- In UTC, as 2026-01-31.
    day                TEXT NOT NULL,
    created_at         TIMESTAMPTZ NOT NULL
);
CREATE INDEX ledger_by_day ON ledger (tenant_id, day);

-- The ledger's cost by month, for budgets. It is spread over shards so that calls do not queue for one row.
CREATE TABLE spending (
    tenant_id UUID NOT NULL,
    month     TEXT NOT NULL,
    shard     BIGINT NOT NULL,
    cost      BIGINT NOT NULL,
    PRIMARY KEY (tenant_id, month, shard)
);
