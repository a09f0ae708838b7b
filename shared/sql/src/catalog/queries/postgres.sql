-- session
SELECT current_setting('server_version'), array_to_string(current_schemas(false), '/'),
       (current_setting('is_superuser') = 'on')::int,
       EXISTS (SELECT FROM pg_catalog.pg_class
               WHERE relkind IN ('r', 'p') AND relnamespace::regnamespace::text !~ '^(pg_|information_schema$)'
                 AND has_table_privilege(oid, 'INSERT, UPDATE, DELETE, TRUNCATE'))::int;

-- tables
SELECT n.nspname, c.relname,
       CASE WHEN c.relkind IN ('v', 'm') THEN 'view' WHEN c.relispartition THEN 'partition' ELSE 'table' END,
       obj_description(c.oid, 'pg_class'),
       CASE WHEN c.relkind = 'v' THEN NULL
            WHEN c.reltuples > 0 THEN c.reltuples::bigint
            WHEN c.relkind = 'p' THEN (SELECT sum(greatest(p.reltuples, pg_stat_get_live_tuples(p.oid)))::bigint
                                       FROM pg_catalog.pg_inherits i JOIN pg_catalog.pg_class p ON p.oid = i.inhrelid
                                       WHERE i.inhparent = c.oid)
            ELSE pg_stat_get_live_tuples(c.oid) END,
       CASE WHEN c.relkind IN ('v', 'm') THEN pg_get_viewdef(c.oid)
            -- A parent and its children show each other's rows.
            ELSE (SELECT string_agg(quote_ident(relname), ' ') FROM pg_catalog.pg_class
                  WHERE oid IN (SELECT inhparent FROM pg_catalog.pg_inherits WHERE inhrelid = c.oid
                                UNION SELECT inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = c.oid)) END
FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname !~ '^(pg_|information_schema$)'
  -- An extension's views, such as pg_stat_statements, are system catalogues in all but place.
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend
                  WHERE classid = 'pg_catalog.pg_class'::regclass AND objid = c.oid AND deptype = 'e')
ORDER BY 1, 2;

-- columns
SELECT n.nspname, c.relname, a.attname, format_type(a.atttypid, a.atttypmod),
       format_type(coalesce(nullif(t.typbasetype, 0), t.oid), NULL), (NOT a.attnotnull)::int, d.description,
       (SELECT string_agg(quote_literal(enumlabel), ',' ORDER BY enumsortorder) FROM pg_catalog.pg_enum
        WHERE enumtypid = coalesce(nullif(t.typbasetype, 0), t.oid))
FROM pg_catalog.pg_attribute a
JOIN pg_catalog.pg_class c ON c.oid = a.attrelid
JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
JOIN pg_catalog.pg_type t ON t.oid = a.atttypid
LEFT JOIN pg_catalog.pg_description d
       ON (d.objoid, d.classoid, d.objsubid) = (c.oid, 'pg_catalog.pg_class'::regclass, a.attnum)
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname !~ '^(pg_|information_schema$)'
  AND a.attnum > 0 AND NOT a.attisdropped
  AND has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, a.attnum, 'SELECT')
ORDER BY c.oid, a.attnum;

-- keys
SELECT n.nspname, c.relname, k.conname, a.attname, tn.nspname, tc.relname, ta.attname
FROM pg_catalog.pg_constraint k
CROSS JOIN unnest(k.conkey, k.confkey) WITH ORDINALITY part (own, target, place)
JOIN pg_catalog.pg_class c ON c.oid = k.conrelid
JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
JOIN pg_catalog.pg_attribute a ON (a.attrelid, a.attnum) = (c.oid, part.own)
LEFT JOIN pg_catalog.pg_class tc ON tc.oid = k.confrelid
LEFT JOIN pg_catalog.pg_namespace tn ON tn.oid = tc.relnamespace
LEFT JOIN pg_catalog.pg_attribute ta ON (ta.attrelid, ta.attnum) = (tc.oid, part.target)
WHERE k.contype IN ('p', 'f') AND n.nspname !~ '^pg_' AND tc.relispartition IS NOT TRUE
ORDER BY k.oid, part.place;

-- checks
SELECT n.nspname, c.relname, found.clause
FROM (SELECT conrelid, pg_get_constraintdef(oid) FROM pg_catalog.pg_constraint WHERE contype = 'c'
      UNION ALL
      SELECT a.attrelid, regexp_replace(pg_get_constraintdef(k.oid), '\(VALUE\M', '(' || quote_ident(a.attname), 'g')
      FROM pg_catalog.pg_constraint k JOIN pg_catalog.pg_attribute a ON a.atttypid = k.contypid
      WHERE k.contype = 'c' AND k.contypid <> 0) found (relation, clause)
JOIN pg_catalog.pg_class c ON c.oid = found.relation
JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace;

-- routines
SELECT p.proname, coalesce(t.typtype IN ('c', 'p'), false)::int,
       (p.proretset OR (SELECT typtype FROM pg_catalog.pg_type WHERE oid = p.prorettype) = 'c')::int
FROM pg_catalog.pg_proc p
JOIN pg_catalog.pg_namespace n ON n.oid = p.pronamespace
LEFT JOIN pg_catalog.pg_type t ON t.oid = p.proargtypes[0]
WHERE n.nspname !~ '^(pg_|information_schema$)'
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend
                  WHERE classid = 'pg_catalog.pg_proc'::regclass AND objid = p.oid AND deptype = 'e')
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_proc own
                  WHERE own.proname = p.proname AND own.pronamespace = 'pg_catalog'::regnamespace);
