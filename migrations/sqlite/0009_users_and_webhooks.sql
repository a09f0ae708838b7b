-- Runs beside: 0.1.0

-- The ledger's cost by day for each user, and for all the visitors of an assistant together.
CREATE TABLE user_spending (
    tenant_id BLOB NOT NULL,
    end_user  TEXT NOT NULL,
    day       TEXT NOT NULL,
    shard     INTEGER NOT NULL,
    cost      INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, end_user, day, shard)
);

-- The most that each call under way can cost. Only a call that counts against a budget has a row.
CREATE TABLE reservations (
    claim_id  BLOB PRIMARY KEY,
    tenant_id BLOB NOT NULL,
    ask_id    BLOB NOT NULL,
    end_user  TEXT,
    -- If the user is a visitor, the name under which its assistant's visitors spend together.
    visitors  TEXT,
    cost      INTEGER NOT NULL
);
CREATE INDEX reservations_by_user ON reservations (tenant_id, end_user);

-- The users who are being erased, or were a moment ago.
CREATE TABLE erasures (
    tenant_id    BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    user_hash    BLOB NOT NULL,
    -- Null once the work is done.
    end_user     TEXT,
    requested_at INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, user_hash)
);
CREATE INDEX ledger_by_user ON ledger (tenant_id, end_user) WHERE end_user IS NOT NULL;
CREATE INDEX files_by_user ON files (tenant_id, end_user, id) WHERE end_user IS NOT NULL;

-- One row for each event and webhook. It is written in the commit that causes the event.
CREATE TABLE deliveries (
    id              BLOB PRIMARY KEY,
    tenant_id       BLOB NOT NULL,
    webhook         TEXT NOT NULL,
    event           TEXT NOT NULL,
    end_user        TEXT,
    body            TEXT NOT NULL,
    attempts        INTEGER NOT NULL DEFAULT 0,
    -- Null once it has been delivered or given up.
    next_attempt_at INTEGER,
    give_up_at      INTEGER NOT NULL,
    last_attempt_at INTEGER,
    response_status INTEGER,
    error           TEXT,
    created_at      INTEGER NOT NULL
);
CREATE INDEX deliveries_by_webhook ON deliveries (tenant_id, webhook, id);
CREATE INDEX deliveries_pending ON deliveries (tenant_id, webhook, next_attempt_at) WHERE next_attempt_at IS NOT NULL;
CREATE INDEX definitions_of_webhooks ON definitions (tenant_id, name) WHERE collection = 'webhook';
