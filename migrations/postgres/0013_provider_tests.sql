-- Runs beside: 0.1.0

-- How each provider's latest test went. `error` is null if it answered.
CREATE TABLE provider_tests (
    tenant_id UUID NOT NULL REFERENCES tenants ON DELETE CASCADE,
    provider  TEXT NOT NULL,
    error     TEXT,
    tested_at TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (tenant_id, provider)
);
