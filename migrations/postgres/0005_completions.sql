-- What an ask brings in place of its chat's settings.
ALTER TABLE asks ADD COLUMN terms TEXT;

CREATE INDEX chats_ephemeral ON chats (id) WHERE kind = 'ephemeral';

-- What its uploader says that it is for, or `inline` for one that came inside a message.
ALTER TABLE files ADD COLUMN purpose TEXT;
-- The batch whose rows an inline file came in.
ALTER TABLE files ADD COLUMN batch_id UUID;
CREATE INDEX files_by_batch ON files (batch_id) WHERE batch_id IS NOT NULL;

-- The files that its results have been written to.
ALTER TABLE batches ADD COLUMN result_files TEXT;
