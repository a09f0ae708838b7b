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
       CASE WHEN c.relkind IN ('v', 'm') THEN pg_get_viewdef(c.oid, true) END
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
SELECT p.proname, coalesce(t.typtype IN ('c', 'p'), false)::int
FROM pg_catalog.pg_proc p
JOIN pg_catalog.pg_namespace n ON n.oid = p.pronamespace
LEFT JOIN pg_catalog.pg_type t ON t.oid = p.proargtypes[0]
WHERE n.nspname !~ '^(pg_|information_schema$)'
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend
                  WHERE classid = 'pg_catalog.pg_proc'::regclass AND objid = p.oid AND deptype = 'e')
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_proc own
                  WHERE own.proname = p.proname AND own.pronamespace = 'pg_catalog'::regnamespace);

-- unreadable
SELECT n.nspname, c.relname, a.attname
FROM pg_catalog.pg_attribute a
JOIN pg_catalog.pg_class c ON c.oid = a.attrelid
JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname !~ '^(pg_|information_schema$)'
  AND a.attnum > 0 AND NOT a.attisdropped
  AND (has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, a.attnum, 'SELECT')) IS NOT TRUE;

-- facts
SELECT n.nspname, c.relname, fact.kind, fact.name, fact.detail
FROM (SELECT a.attrelid, 'generated', a.attname, pg_get_expr(d.adbin, d.adrelid)
      FROM pg_catalog.pg_attrdef d JOIN pg_catalog.pg_attribute a ON (a.attrelid, a.attnum) = (d.adrelid, d.adnum)
      WHERE a.attgenerated <> ''
      UNION ALL
      SELECT i.inhrelid, 'parent', p.relname, pn.nspname::text
      FROM pg_catalog.pg_inherits i
      JOIN pg_catalog.pg_class p ON p.oid = i.inhparent
      JOIN pg_catalog.pg_namespace pn ON pn.oid = p.relnamespace
      UNION ALL
      -- This also finds the function behind an operator or a cast, which a view's text does not name.
      SELECT r.ev_class, CASE WHEN e.objid IS NULL THEN 'own_function' ELSE 'extension_function' END, f.proname, NULL
      FROM pg_catalog.pg_rewrite r
      JOIN pg_catalog.pg_depend d ON (d.classid, d.objid) = ('pg_catalog.pg_rewrite'::regclass, r.oid)
      LEFT JOIN pg_catalog.pg_operator o ON (d.refclassid, d.refobjid) = ('pg_catalog.pg_operator'::regclass, o.oid)
      JOIN pg_catalog.pg_proc f
        ON f.oid = CASE WHEN d.refclassid = 'pg_catalog.pg_proc'::regclass THEN d.refobjid ELSE o.oprcode::oid END
      LEFT JOIN pg_catalog.pg_depend e ON (e.classid, e.objid, e.deptype) = ('pg_catalog.pg_proc'::regclass, f.oid, 'e')
      WHERE r.rulename = '_RETURN' AND f.pronamespace <> 'pg_catalog'::regnamespace
        AND (e.objid IS NULL OR f.provolatile <> 'i')) fact (relation, kind, name, detail)
JOIN pg_catalog.pg_class c ON c.oid = fact.relation
JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace;

-- marks
SELECT c.relnamespace::text, c.relname,
       concat_ws(' ', c.oid,
                 ARRAY(SELECT (attnum, attname, atttypid, attgenerated) FROM pg_catalog.pg_attribute
                       WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum),
                 ARRAY(SELECT oid FROM pg_catalog.pg_attrdef WHERE adrelid = c.oid ORDER BY 1),
                 ARRAY(SELECT xmin::text FROM pg_catalog.pg_rewrite WHERE ev_class = c.oid ORDER BY 1),
                 ARRAY(SELECT inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = c.oid ORDER BY 1),
                 ARRAY(SELECT inhparent FROM pg_catalog.pg_inherits WHERE inhrelid = c.oid ORDER BY 1))
FROM pg_catalog.pg_class c
WHERE c.relname $is_wanted AND c.relkind IN ('r', 'p', 'v', 'm', 'f') AND c.relpersistence <> 't';
