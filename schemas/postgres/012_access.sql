-- +goose Up

-- Until then, another tab of the same browser may present this used token.
ALTER TABLE refresh_tokens ADD grace_until timestamptz;

-- What the provider said of the person who is linking single sign-on in this
-- sign-in. It waits here for them to confirm it.
ALTER TABLE sign_ins ADD offered_identity jsonb, ADD offered_at timestamptz;

-- Null unless the member uses single sign-on. Then it is the folded address that
-- the provider last gave, which may be empty or unverified: it only suggests who
-- may be a duplicate. An organization cannot read identities, so it stands here.
ALTER TABLE members ADD sso_address text COLLATE "C";
CREATE INDEX members_sso_address ON members (sso_address, org) WHERE sso_address IS NOT NULL;
CREATE INDEX members_with_login ON members (name, org) WHERE account_id IS NOT NULL;

-- So far, only the audit entry of the first sign-in has kept that address.
SET LOCAL sluice.all_orgs = 'on';
UPDATE members m
SET sso_address = lower(coalesce(
    (SELECT nullif(d.details ->> 'address', '')
     FROM audit_log l JOIN audit_details d USING (org, at, id)
     WHERE l.org = m.org AND l.entity_id = m.id::text AND l.action = 'user.link'
     ORDER BY l.at DESC LIMIT 1),
    CASE WHEN m.name LIKE '_%@_%' THEN m.name END,
    m.email))
WHERE account_id IN (SELECT account_id FROM identities);
