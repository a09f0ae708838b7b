-- JSON is kept as TEXT: jsonb reorders keys, and askd never queries inside it.

-- Facts about the deployment as a whole.
CREATE TABLE meta (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

CREATE TABLE tenants (
    id         UUID PRIMARY KEY,
    -- Null once deletion has begun, which frees the name and hides the tenant.
    name       TEXT UNIQUE,
    settings   TEXT NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    updated_at TIMESTAMPTZ NOT NULL
);

CREATE TABLE api_keys (
    id         UUID PRIMARY KEY,
    tenant_id  UUID NOT NULL REFERENCES tenants ON DELETE CASCADE,
    hash       BYTEA NOT NULL UNIQUE,
    name       TEXT,
    created_at TIMESTAMPTZ NOT NULL
);
CREATE INDEX api_keys_by_tenant ON api_keys (tenant_id, id);

-- A tenant's named collections: providers and assistants.
CREATE TABLE definitions (
    tenant_id  UUID NOT NULL REFERENCES tenants ON DELETE CASCADE,
    collection TEXT NOT NULL,
    name       TEXT COLLATE "C" NOT NULL,
    body       TEXT NOT NULL,
    -- The body's secret fields, encrypted.
    secrets    BYTEA,
    created_at TIMESTAMPTZ NOT NULL,
    updated_at TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (tenant_id, collection, name)
);

CREATE TABLE chats (
    id         UUID PRIMARY KEY,
    tenant_id  UUID NOT NULL REFERENCES tenants ON DELETE CASCADE,
    end_user   TEXT,
    title      TEXT,
    metadata   TEXT NOT NULL,
    assistant  TEXT,
    settings   TEXT NOT NULL,
    -- Grows by one with every change to the chat, its messages or its asks.
    version    BIGINT NOT NULL DEFAULT 0,
    -- Grows by one with every commit that readers must hear of.
    revision   BIGINT NOT NULL DEFAULT 0,
    turns      BIGINT NOT NULL DEFAULT 0,
    -- A question has position 0 in its turn. Every other message takes the next of these.
    last_position BIGINT NOT NULL DEFAULT 0,
    open_asks  BIGINT NOT NULL DEFAULT 0,
    -- The size of its messages, from which a call's tokens are estimated.
    text_bytes BIGINT NOT NULL DEFAULT 0,
    -- The message that is streaming now.
    draft_id   UUID,
    created_at TIMESTAMPTZ NOT NULL,
    updated_at TIMESTAMPTZ NOT NULL
);
CREATE INDEX chats_by_tenant ON chats (tenant_id, id);
CREATE INDEX chats_by_user ON chats (tenant_id, end_user, id) WHERE end_user IS NOT NULL;

CREATE TABLE messages (
    id              UUID PRIMARY KEY,
    chat_id         UUID NOT NULL REFERENCES chats ON DELETE CASCADE,
    ask_id          UUID,
    turn            BIGINT NOT NULL,
    position        BIGINT NOT NULL,
    role            TEXT NOT NULL,
    status          TEXT NOT NULL,
    content         TEXT NOT NULL,
    reasoning       TEXT,
    -- What only some messages have, such as the model and its token counts.
    details         TEXT NOT NULL,
    idempotency_key TEXT,
    request_hash    BYTEA,
    -- The chat's revision when this row last changed.
    revision        BIGINT NOT NULL,
    created_at      TIMESTAMPTZ NOT NULL,
    UNIQUE (chat_id, turn, position)
);
CREATE UNIQUE INDEX messages_by_idempotency_key ON messages (chat_id, idempotency_key)
    WHERE idempotency_key IS NOT NULL;

-- Lets a deletion be announced by someone else if the process that made it dies first.
CREATE TABLE deleted_messages (
    chat_id  UUID NOT NULL REFERENCES chats ON DELETE CASCADE,
    revision BIGINT NOT NULL,
    id       UUID NOT NULL,
    PRIMARY KEY (chat_id, revision, id)
);

CREATE TABLE asks (
    id               UUID PRIMARY KEY,
    tenant_id        UUID NOT NULL,
    chat_id          UUID NOT NULL REFERENCES chats ON DELETE CASCADE,
    turn             BIGINT NOT NULL,
    version          BIGINT NOT NULL,
    status           TEXT NOT NULL,
    attempt          BIGINT NOT NULL,
    error            TEXT,
    answer_id        UUID,
    -- The provider whose limits it waits for.
    provider         TEXT NOT NULL,
    estimated_tokens BIGINT NOT NULL,
    -- Set only while it is queued and first in its chat.
    run_at           TIMESTAMPTZ,
    -- Set only while it runs. A write that names another claim is refused.
    claim_id         UUID,
    worker_id        UUID,
    cancel_requested BOOLEAN NOT NULL,
    revision         BIGINT NOT NULL,
    created_at       TIMESTAMPTZ NOT NULL,
    finished_at      TIMESTAMPTZ,
    UNIQUE (chat_id, turn)
);
CREATE INDEX asks_by_tenant ON asks (tenant_id, id);
CREATE INDEX asks_by_status ON asks (tenant_id, status, id);
CREATE INDEX asks_runnable ON asks (run_at, id) WHERE run_at IS NOT NULL;
CREATE INDEX asks_by_worker ON asks (worker_id) WHERE worker_id IS NOT NULL;

-- One lease for each worker, covering all its asks.
CREATE TABLE workers (
    id         UUID PRIMARY KEY,
    -- It held the lock of a server without Redis, so the lock's next holder knows it is dead.
    is_sole    BOOLEAN NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL
);
