-- Runs beside: 0.1.0

-- What a provider has refused, so that it is not sent that again.
CREATE TABLE refusals (
    tenant_id  BLOB NOT NULL,
    -- A hash of the provider's address and the model.
    target     TEXT NOT NULL,
    refusal    TEXT NOT NULL,
    expires_at INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, target, refusal)
);

-- Both are null in the rows that 0.1.0 wrote.
ALTER TABLE ledger ADD COLUMN cache_write_tokens INTEGER;
-- In billionths of a dollar. It is negative for a call that wrote more to the cache than it gained.
ALTER TABLE ledger ADD COLUMN cache_savings INTEGER;

-- Those of the row's answer, as JSON. It is null where there are none.
ALTER TABLE batch_results ADD COLUMN warnings TEXT;
