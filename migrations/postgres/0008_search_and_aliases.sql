-- Runs beside: 0.1.0

-- The words of each message and title, as askd has split them. A title's id is that of its chat.
CREATE TABLE search_entries (
    chat_id UUID NOT NULL REFERENCES chats ON DELETE CASCADE,
    id      UUID NOT NULL,
    words   TSVECTOR NOT NULL,
    PRIMARY KEY (chat_id, id)
);
CREATE INDEX search_entries_by_word ON search_entries USING GIN (words);

-- The names that clients have made up for chats. `alias` is a hash of the name and of whose it is.
CREATE TABLE chat_aliases (
    tenant_id UUID NOT NULL,
    alias     BYTEA NOT NULL,
    chat_id   UUID NOT NULL UNIQUE REFERENCES chats ON DELETE CASCADE,
    PRIMARY KEY (tenant_id, alias)
);
