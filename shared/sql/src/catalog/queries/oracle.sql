-- For Oracle 12.2 and later.

-- session
SELECT (SELECT MAX(version) FROM product_component_version), SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA'),
       (SELECT LEAST(COUNT(*), 1) FROM session_roles WHERE role = 'DBA'),
       (SELECT LEAST(COUNT(*), 1) FROM (
            SELECT 1 FROM user_tables
            UNION ALL SELECT 1 FROM user_tab_privs WHERE privilege IN ('INSERT', 'UPDATE', 'DELETE')
            UNION ALL SELECT 1 FROM session_privs WHERE privilege IN ('INSERT ANY TABLE', 'UPDATE ANY TABLE', 'DELETE ANY TABLE')))
FROM dual;

-- tables
SELECT c.owner, c.table_name, LOWER(c.table_type), c.comments, t.num_rows,
       CASE WHEN v.text_length < 4000 THEN v.text_vc END
FROM all_tab_comments c
JOIN all_users u ON u.username = c.owner AND u.oracle_maintained = 'N'
LEFT JOIN all_tables t ON t.owner = c.owner AND t.table_name = c.table_name
LEFT JOIN all_views v ON v.owner = c.owner AND v.view_name = c.table_name
WHERE c.table_name NOT LIKE 'BIN$%'
ORDER BY 1, 2;

-- materialised views
SELECT owner, mview_name, 'view', NULL, NULL, NULL FROM all_mviews;

-- columns
SELECT c.owner, c.table_name, c.column_name, c.data_type,
       CASE WHEN c.data_type = 'NUMBER' AND c.data_scale = 0 THEN 'integer' ELSE c.data_type END,
       CASE c.nullable WHEN 'Y' THEN 1 ELSE 0 END, m.comments, NULL
FROM all_tab_columns c
JOIN all_users u ON u.username = c.owner AND u.oracle_maintained = 'N'
LEFT JOIN all_col_comments m ON m.owner = c.owner AND m.table_name = c.table_name AND m.column_name = c.column_name
ORDER BY c.owner, c.table_name, c.column_id;

-- keys
SELECT k.owner, k.table_name, k.constraint_name, c.column_name, t.owner, t.table_name, t.column_name
FROM all_constraints k
JOIN all_users u ON u.username = k.owner AND u.oracle_maintained = 'N'
JOIN all_cons_columns c ON c.owner = k.owner AND c.constraint_name = k.constraint_name
LEFT JOIN all_cons_columns t ON t.owner = k.r_owner AND t.constraint_name = k.r_constraint_name AND t.position = c.position
WHERE k.constraint_type = 'P' OR t.owner IS NOT NULL
ORDER BY k.owner, k.table_name, k.constraint_name, c.position;

-- checks
SELECT k.owner, k.table_name, 'CHECK (' || k.search_condition_vc || ')'
FROM all_constraints k
JOIN all_users u ON u.username = k.owner AND u.oracle_maintained = 'N'
WHERE k.constraint_type = 'C';

-- routines
SELECT o.object_name, 0
FROM all_objects o
JOIN all_users u ON u.username = o.owner AND u.oracle_maintained = 'N'
WHERE o.object_type IN ('FUNCTION', 'PROCEDURE', 'PACKAGE');

-- facts
SELECT c.owner, c.table_name, 'generated', c.column_name, NULL
FROM all_tab_cols c
JOIN all_users u ON u.username = c.owner AND u.oracle_maintained = 'N'
WHERE c.virtual_column = 'YES' AND c.hidden_column = 'NO';

-- marks
SELECT o.owner, o.object_name, TO_CHAR(o.last_ddl_time, 'YYYYMMDDHH24MISS')
FROM all_objects o
JOIN all_users u ON u.username = o.owner AND u.oracle_maintained = 'N'
WHERE o.object_type IN ('TABLE', 'VIEW') AND o.object_name $is_wanted;
