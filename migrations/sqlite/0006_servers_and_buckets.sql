-- Runs beside: 0.1.0

ALTER TABLE files ADD COLUMN location TEXT;
ALTER TABLE chats ADD COLUMN other_bytes INTEGER NOT NULL DEFAULT 0;
