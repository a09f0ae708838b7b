-- Runs beside: 0.1.0

-- All four are null in the rows that 0.1.0 wrote.
ALTER TABLE ledger ADD COLUMN attempt INTEGER;
ALTER TABLE ledger ADD COLUMN worker_id BLOB;
-- The call's times, as JSON.
ALTER TABLE ledger ADD COLUMN times TEXT;
-- What the provider said, if the call failed.
ALTER TABLE ledger ADD COLUMN error TEXT;
CREATE INDEX ledger_by_ask ON ledger (tenant_id, ask_id);
CREATE INDEX ledger_of_failures ON ledger (id) WHERE outcome NOT IN ('completed', 'cancelled', 'interrupted');

-- One row for each time that a tool was run. It is written with the result, or with the end of the claim that had none.
CREATE TABLE tool_runs (
    chat_id BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    ask_id  BLOB NOT NULL,
    body    TEXT NOT NULL
);
CREATE INDEX tool_runs_by_ask ON tool_runs (chat_id, ask_id);

CREATE INDEX asks_with_errors ON asks (tenant_id, id) WHERE error IS NOT NULL AND task IS NULL;
CREATE INDEX asks_by_provider ON asks (tenant_id, replace(provider, 'server:', ''), id) WHERE task IS NULL;

-- How many steps it may run at once.
ALTER TABLE workers ADD COLUMN slots INTEGER;
