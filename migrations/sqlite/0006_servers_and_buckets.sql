-- Runs beside: 0.1.0

ALTER TABLE files ADD COLUMN location TEXT;
