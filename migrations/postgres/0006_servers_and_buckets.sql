-- Runs beside: 0.1.0

-- One lease for each running server. It keeps a server without Redis alone on its database.
CREATE TABLE servers (
    id         UUID PRIMARY KEY,
    is_sole    BOOLEAN NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL
);

-- The ASKD_FILES_URL under which its content is. With null, the content is in file_chunks.
ALTER TABLE files ADD COLUMN location TEXT;
