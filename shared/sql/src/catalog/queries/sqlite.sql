-- Asking for the columns of a view whose tables are gone, or of a virtual table whose module is missing, is an error.
-- One such also keeps `ncol` at 0 for others, which are then asked for one by one.

-- session
SELECT sqlite_version(), 'main', 0, 0;

-- tables
SELECT 'main', t.name, iif(t.type = 'view', 'view', 'table'), NULL, NULL, s.sql
FROM pragma_table_list t JOIN sqlite_schema s ON s.name = t.name AND s.type IN ('table', 'view')
WHERE t.schema = 'main' AND t.type <> 'shadow' AND t.name NOT LIKE 'sqlite\_%' ESCAPE '\'
ORDER BY 2;

-- columns
SELECT 'main', t.name, c.name, c.type, c.type, NOT c."notnull" AND NOT c.pk, NULL, NULL
FROM (SELECT name FROM pragma_table_list WHERE schema = 'main' AND ncol > 0 LIMIT -1) t, pragma_table_xinfo(t.name) c
WHERE c.hidden <> 1
ORDER BY t.name, c.cid;

-- columns of one
SELECT 'main', $table, name, type, type, 1, NULL, NULL FROM pragma_table_xinfo($table) WHERE hidden <> 1;

-- keys
WITH t AS MATERIALIZED (SELECT name FROM pragma_table_list WHERE schema = 'main' AND type = 'table')
SELECT 'main', name, id, own, target_schema, target_table, target
FROM (SELECT t.name, -1 id, c.pk place, c.name own, NULL target_schema, NULL target_table, NULL target
      FROM t, pragma_table_xinfo(t.name) c WHERE c.pk > 0
      UNION ALL
      SELECT t.name, k.id, k.seq, k."from", 'main', parent.name,
             (SELECT name FROM pragma_table_xinfo(parent.name)
              WHERE iif(k."to" IS NULL, pk = k.seq + 1, name = k."to" COLLATE NOCASE))
      FROM t, pragma_foreign_key_list(t.name) k JOIN t parent ON parent.name = k."table" COLLATE NOCASE)
ORDER BY name, id, place;

-- checks
SELECT 'main', name, sql FROM sqlite_schema WHERE type = 'table' AND sql LIKE '%check%';

-- facts
WITH t AS MATERIALIZED (SELECT name FROM pragma_table_list WHERE schema = 'main' AND type = 'table')
SELECT 'main', t.name, 'generated', c.name, NULL FROM t, pragma_table_xinfo(t.name) c WHERE c.hidden IN (2, 3);

-- marks
SELECT 'main', name, sql FROM sqlite_schema WHERE type IN ('table', 'view') AND name $is_wanted;
