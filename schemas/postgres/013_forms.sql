-- +goose Up

-- Lets the processes that serve the pages agree on which of them acts on a form.
-- A row names no organization and no member, and lasts minutes. It is transient.
CREATE TABLE form_claims (
    id         bytea PRIMARY KEY, -- SHA-256
    -- Null while the holder works. It is encrypted with a key that only the browser can give.
    reply      bytea,
    expires_at timestamptz NOT NULL
);
CREATE INDEX form_claims_expiry ON form_claims (expires_at);
CALL isolate('form_claims', 'false');
