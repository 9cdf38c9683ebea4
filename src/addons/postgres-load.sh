# shellcheck shell=sh
# `load COMMAND…` runs the SQL of the dump that the command prints, and prints what did not come back as it was.
# PostgreSQL dumps some databases that it then refuses to load, so statements are added at the dump's own headings.
load() (
  scratch=$(mktemp -d "$PWD/load.XXXXXX") && cd "$scratch" || exit
  trap 'rm -rf "$scratch"' EXIT

  # A dump empties the search path. A function behind an index or a view may need it, as with unaccent.
  cat >path <<'EOF'
SELECT set_config('search_path', concat_ws(', ', 'pg_catalog', nullif(reset_val, ''),
  (SELECT string_agg(quote_ident(nspname), ', ') FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema$)')), false)
FROM pg_settings WHERE name = 'search_path';
EOF

  # A check that reads the clock or another table would refuse rows that it once took.
  cat path - >before <<'EOF'
SELECT set_config('paas.checks', coalesce(json_agg(checks)::text, '[]'), false) FROM (
  SELECT conrelid = 0 AS of_domain, quote_ident(conname) AS name, pg_get_constraintdef(oid) AS rule,
    CASE conrelid WHEN 0 THEN contypid::regtype::text ELSE conrelid::regclass::text END AS owner,
    obj_description(oid, 'pg_constraint') AS note
  FROM pg_constraint WHERE contype = 'c' AND coninhcount = 0
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_type'::regclass AND objid = contypid AND deptype = 'e')
    AND connamespace <> 'information_schema'::regnamespace
    AND (conbin::text ~ 'SQLVALUEFUNCTION' OR EXISTS (
      SELECT FROM regexp_matches(conbin::text, ':(?:op)?funcid ([0-9]+)', 'g') AS called, pg_proc
      WHERE pg_proc.oid = called[1]::oid AND (provolatile <> 'i' OR pronamespace <> 'pg_catalog'::regnamespace)))
) AS checks;
DO $$ DECLARE one json; BEGIN
  FOR one IN SELECT json_array_elements(current_setting('paas.checks')::json) LOOP
    EXECUTE format('ALTER %s %s DROP CONSTRAINT %s',
      CASE one->>'of_domain' WHEN 'true' THEN 'DOMAIN' ELSE 'TABLE' END, one->>'owner', one->>'name');
  END LOOP;
END $$;
EOF
  cat >after <<'EOF'
DO $$ DECLARE one json; kind text; adding text; BEGIN
  FOR one IN SELECT json_array_elements(current_setting('paas.checks')::json) LOOP
    kind := CASE one->>'of_domain' WHEN 'true' THEN 'DOMAIN' ELSE 'TABLE' END;
    adding := format('ALTER %s %s ADD CONSTRAINT %s %s', kind, one->>'owner', one->>'name', one->>'rule');
    BEGIN
      EXECUTE adding;
    EXCEPTION WHEN insufficient_resources THEN RAISE; WHEN OTHERS THEN
      EXECUTE adding || ' NOT VALID';
      RAISE INFO 'paas: the check % of % in % holds for new rows only: %', one->>'name', one->>'owner', current_database(), SQLERRM;
    END;
    IF one->>'note' IS NOT NULL THEN
      EXECUTE format('COMMENT ON CONSTRAINT %s ON %s %s IS %L', one->>'name', nullif(kind, 'TABLE'), one->>'owner', one->>'note');
    END IF;
  END LOOP;
END $$;
EOF

  # The hold space says whether the rows are being loaded. Views and plain indexes can be made again from the rows,
  # so their failure does not cost the rest.
  cat >edit <<'EOF'
/^COPY .* FROM stdin;$/,/^\\\.$/b
/^SET standard_conforming_strings = /{
  n
  /^SELECT pg_catalog.set_config\('search_path'/r path
}
# The server's own mark on a column, which a pg_dump of an earlier minor release takes for a setting.
/^ALTER .* SET \(.*pg_attver=[0-9]+.*\);$/{
  s/pg_attver=[0-9]+, |(, )?pg_attver=[0-9]+//
  /\(\);$/d
}
/^-- Data for Name: /{
  x
  /rows/!r before
  s/.*/rows/
  x
}
/^-- (Name: |PostgreSQL database dump complete)/{
  x
  /rows/r after
  s/.*//
  x
}
/^-- Name: .*; Type: MATERIALIZED VIEW DATA;/,/^REFRESH /{
  s/^REFRESH MATERIALIZED VIEW (.*);$/DO $paas$ BEGIN & EXCEPTION WHEN insufficient_resources THEN RAISE; WHEN OTHERS THEN\
    RAISE INFO 'paas: the view % in % has no rows until it is refreshed: %', $name$\1$name$, current_database(), SQLERRM; END $paas$;/
}
/^-- Name: .*; Type: INDEX;/,/^CREATE /{
  s/^CREATE INDEX .*;$/DO $paas$ BEGIN & EXCEPTION WHEN undefined_function OR undefined_table OR undefined_object THEN\
    RAISE INFO 'paas: an index in % is left out: %. Once that is fixed, run %', current_database(), SQLERRM, $sql$&$sql$; END $paas$;/
}
EOF

  # psql takes a dump that ends early for a whole one.
  stage() { LC_ALL=C "$@" 2>>complaints || touch failed; }
  stage "$@" | stage sed -E -f edit | sql >/dev/null 2>said || { cat said >&2; exit 1; }
  [ ! -e failed ] || { cat complaints >&2; exit 1; }
  sed -n 's/^.*:  paas: //p' said
)
