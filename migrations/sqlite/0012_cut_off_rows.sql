-- Runs beside: 0.1.0

-- How many of a batch's completed rows have an answer that the model did not finish.
ALTER TABLE batches ADD COLUMN cut_off INTEGER NOT NULL DEFAULT 0;
