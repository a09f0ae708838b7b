-- Runs beside: 0.1.0

-- One row for each message and title in the index. A title's id is that of its chat.
CREATE TABLE search_entries (
    number  INTEGER PRIMARY KEY,
    chat_id BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    id      BLOB NOT NULL,
    UNIQUE (chat_id, id)
);

-- askd splits the words itself, and the index keeps no copy of them.
CREATE VIRTUAL TABLE search_index USING fts5 (
    words, content = '', contentless_delete = 1, detail = none, tokenize = 'ascii'
);
CREATE TRIGGER search_entry_deleted AFTER DELETE ON search_entries BEGIN
    DELETE FROM search_index WHERE rowid = OLD.number;
END;

-- An insert into this view writes both, in one statement.
CREATE VIEW search_input AS SELECT chat_id, id, NULL AS words FROM search_entries;
CREATE TRIGGER search_input_given INSTEAD OF INSERT ON search_input BEGIN
    DELETE FROM search_entries WHERE chat_id = NEW.chat_id AND id = NEW.id;
    INSERT INTO search_entries (chat_id, id) VALUES (NEW.chat_id, NEW.id);
    INSERT INTO search_index (rowid, words) VALUES (last_insert_rowid(), NEW.words);
END;

-- The names that clients have made up for chats. `alias` is a hash of the name and of whose it is.
CREATE TABLE chat_aliases (
    tenant_id BLOB NOT NULL,
    alias     BLOB NOT NULL,
    chat_id   BLOB NOT NULL UNIQUE REFERENCES chats ON DELETE CASCADE,
    PRIMARY KEY (tenant_id, alias)
);
