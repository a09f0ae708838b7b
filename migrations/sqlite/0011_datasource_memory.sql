-- Runs beside: 0.1.0

-- The tables and columns that a datasource's rules last matched, so that a rename is noticed after a restart too.
CREATE TABLE schema_baselines (
    tenant_id  BLOB NOT NULL,
    datasource TEXT NOT NULL,
    body       TEXT NOT NULL,
    PRIMARY KEY (tenant_id, datasource),
    FOREIGN KEY (tenant_id, datasource) REFERENCES datasource_states ON DELETE CASCADE
);

-- Questions whose SQL the tenant has confirmed.
CREATE TABLE checked_examples (
    id         BLOB PRIMARY KEY,
    tenant_id  BLOB NOT NULL,
    datasource TEXT NOT NULL,
    question   TEXT NOT NULL,
    statement  TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    FOREIGN KEY (tenant_id, datasource) REFERENCES datasource_states ON DELETE CASCADE
);
CREATE INDEX checked_examples_by_datasource ON checked_examples (tenant_id, datasource, id);
