package admin

import "sluice/internal/tenant"

// requireToken admits everyone who is signed in, and no key.
func requireToken(scope *tenant.Scope) error {
	if scope.Kind == tenant.Token {
		return nil
	}
	return scope.Require(tenant.ReadOwn) // which no key has
}

// mayListRoles admits those who edit roles and those who hand them out.
func mayListRoles(scope *tenant.Scope) error {
	if scope.Can(tenant.ManagePeople) {
		return nil
	}
	return scope.Require(tenant.ManageRoles)
}

// keyPowers is what each scope lets a key do, which its maker must be able to do.
// An ingest key adds members, and registers devices for anyone.
var keyPowers = map[string][]string{
	"ingest": {tenant.ManagePeople, tenant.ManageDevices},
	"read":   {tenant.ReadEveryone},
}
