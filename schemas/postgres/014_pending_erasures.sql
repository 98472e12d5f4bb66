-- +goose Up

-- A clock may be a day ahead, and only the erasure's job can learn how far ahead the
-- person's events were stamped. Until it has, pending is the number of the erased
-- member, and the name is barred for the whole of that day.
ALTER TABLE erased_names ADD pending integer;
CREATE INDEX erased_names_pending ON erased_names (org, pending) WHERE pending IS NOT NULL;

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION erased_at(tenant integer, kind text, name text) RETURNS timestamptz LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT CASE WHEN e.pending IS NULL THEN e.at ELSE e.at + interval '24 hours' END
            FROM erased_names e WHERE e.org = tenant
            AND e.hash = (SELECT name_hash(o.erasure_key, kind, erased_at.name) FROM organizations o WHERE o.num = tenant));
END $$;
-- +goose StatementEnd
