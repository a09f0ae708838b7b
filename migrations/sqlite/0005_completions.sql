-- The PostgreSQL migration of the same name explains these columns.

ALTER TABLE asks ADD COLUMN terms TEXT;

CREATE INDEX chats_ephemeral ON chats (id) WHERE kind = 'ephemeral';

ALTER TABLE files ADD COLUMN purpose TEXT;
ALTER TABLE files ADD COLUMN batch_id BLOB;
CREATE INDEX files_by_batch ON files (batch_id) WHERE batch_id IS NOT NULL;

ALTER TABLE batches ADD COLUMN result_files TEXT;
