-- A URL that names a database is held to it. One that names none sees all but the server's own.
-- Names are cast because MySQL 8 reports some of them as binary.

-- session
SELECT VERSION(), DATABASE(),
       EXISTS (SELECT 1 FROM information_schema.user_privileges WHERE privilege_type IN ('SUPER', 'FILE')
               AND REPLACE(grantee, '''', '') = CURRENT_USER()),
       EXISTS (SELECT 1 FROM (SELECT grantee, privilege_type FROM information_schema.user_privileges
                              UNION ALL SELECT grantee, privilege_type FROM information_schema.schema_privileges
                              UNION ALL SELECT grantee, privilege_type FROM information_schema.table_privileges) granted
               WHERE privilege_type IN ('INSERT', 'UPDATE', 'DELETE', 'DROP', 'ALTER')
                 AND REPLACE(grantee, '''', '') = CURRENT_USER());

-- tables
SELECT CAST(t.table_schema AS CHAR), CAST(t.table_name AS CHAR), IF(t.table_type = 'VIEW', 'view', 'table'),
       IF(t.table_type = 'VIEW', NULL, CAST(t.table_comment AS CHAR)), t.table_rows, CAST(v.view_definition AS CHAR)
FROM information_schema.tables t
LEFT JOIN information_schema.views v ON v.table_schema = t.table_schema AND v.table_name = t.table_name
WHERE t.table_schema = COALESCE(DATABASE(), t.table_schema) AND t.table_type <> 'SEQUENCE'
  AND t.table_schema NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema')
ORDER BY 1, 2;

-- columns
SELECT CAST(table_schema AS CHAR), CAST(table_name AS CHAR), CAST(column_name AS CHAR),
       CAST(IF(data_type = 'enum', data_type, column_type) AS CHAR), CAST(data_type AS CHAR), is_nullable = 'YES',
       CAST(column_comment AS CHAR), CAST(IF(data_type = 'enum', column_type, NULL) AS CHAR)
FROM information_schema.columns
WHERE table_schema = COALESCE(DATABASE(), table_schema) AND privileges LIKE '%select%'
  AND table_schema NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema')
ORDER BY 1, 2, ordinal_position;

-- keys
SELECT CAST(table_schema AS CHAR), CAST(table_name AS CHAR), CAST(constraint_name AS CHAR), CAST(column_name AS CHAR),
       CAST(referenced_table_schema AS CHAR), CAST(referenced_table_name AS CHAR), CAST(referenced_column_name AS CHAR)
FROM information_schema.key_column_usage
WHERE table_schema = COALESCE(DATABASE(), table_schema)
  AND (constraint_name = 'PRIMARY' OR referenced_table_name IS NOT NULL)
ORDER BY 1, 2, 3, ordinal_position;

-- checks on MariaDB
SELECT constraint_schema, table_name, CONCAT('CHECK (', check_clause, ')')
FROM information_schema.check_constraints
WHERE constraint_schema = COALESCE(DATABASE(), constraint_schema);

-- checks
SELECT CAST(t.table_schema AS CHAR), CAST(t.table_name AS CHAR),
       CAST(CONCAT('CHECK (', REPLACE(c.check_clause, '\\''', ''''), ')') AS CHAR)
FROM information_schema.check_constraints c
JOIN information_schema.table_constraints t
  ON t.constraint_schema = c.constraint_schema AND t.constraint_name = c.constraint_name AND t.constraint_type = 'CHECK'
WHERE t.table_schema = COALESCE(DATABASE(), t.table_schema);

-- routines
SELECT CAST(routine_name AS CHAR), 0
FROM information_schema.routines
WHERE routine_schema = DATABASE();

-- facts
SELECT CAST(table_schema AS CHAR), CAST(table_name AS CHAR), 'generated', CAST(column_name AS CHAR),
       CAST(generation_expression AS CHAR)
FROM information_schema.columns
WHERE table_schema = COALESCE(DATABASE(), table_schema) AND generation_expression <> '';

-- marks
SELECT CAST(table_schema AS CHAR), CAST(table_name AS CHAR),
       CAST(CONCAT_WS(' ', ordinal_position, column_name, data_type, generation_expression) AS CHAR)
FROM information_schema.columns
WHERE table_schema = COALESCE(DATABASE(), table_schema) AND table_name $is_wanted
UNION ALL
SELECT CAST(table_schema AS CHAR), CAST(table_name AS CHAR), CAST(view_definition AS CHAR)
FROM information_schema.views
WHERE table_schema = COALESCE(DATABASE(), table_schema) AND table_name $is_wanted;
