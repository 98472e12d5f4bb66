package admin

import (
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// This file has the rules that take more than one permission to state. Each returns a
// refusal, or nil. The exported ones are those that the pages ask, to know what to offer.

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

// MayCreateKey refuses a caller who may not create a key with that scope, ingest or read.
func MayCreateKey(scope *tenant.Scope, keyScope string) error {
	if err := scope.Require(tenant.ManageKeys); err != nil {
		return err
	}
	for _, permission := range keyPowers[keyScope] {
		if !scope.Can(permission) {
			return refusal.New(refusal.Forbidden, "forbidden",
				"a key with the scope %s could do more than your role, %s, which lacks the permission %s",
				keyScope, scope.Member.Role, permission)
		}
	}
	return nil
}

// MayDeleteProject refuses a caller who may not delete projects.
func MayDeleteProject(scope *tenant.Scope) error {
	if err := scope.Require(tenant.ManageData); err != nil {
		return err
	}
	return scope.Require(tenant.ManageProjects)
}

// MayDeleteOrganization refuses a caller who may not delete their own organization.
func MayDeleteOrganization(scope *tenant.Scope) error {
	if err := scope.Require(tenant.ManageData); err != nil {
		return err
	}
	return scope.Require(tenant.ManageOrganization)
}
