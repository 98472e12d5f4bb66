package tenant

// Duplicate is another member who may be the same person. It is only a hint for an
// admin, as it rests on names and addresses, which prove nothing.
type Duplicate struct {
	ID           string `json:"id"`
	Email        string `json:"email"`
	Name         string `json:"name"`
	Role         string `json:"role"`
	Status       string `json:"status"`
	SingleSignOn bool   `json:"singleSignOn"`
}

// duplicateNumsSQL finds the numbers of member m's possible duplicates:
//
//  1. The member whose alias the provider gave as m's address.
//  2. The same, the other way round.
//  3. A namesake, if both have logins, and either one has no email or only one uses
//     single sign-on. Two people whom the provider tells apart by address are two.
const duplicateNumsSQL = `
	SELECT num FROM (
		SELECT a.member FROM aliases a WHERE a.org = m.org AND a.name = m.sso_address
		UNION
		SELECT d.num FROM aliases a
		CROSS JOIN LATERAL (SELECT num FROM members WHERE sso_address = a.name AND org = m.org LIMIT 20) d
		WHERE a.member = m.num
		UNION
		(SELECT d.num FROM members d
		 WHERE m.account_id IS NOT NULL AND d.account_id IS NOT NULL AND d.name = m.name AND d.org = m.org
		   AND (m.email = '' OR d.email = '' OR (m.sso_address IS NULL) <> (d.sso_address IS NULL))
		 LIMIT 20)
	) found (num) WHERE num <> m.num`

// duplicatesSQL is member m's []Duplicate, as JSON.
const duplicatesSQL = `
	SELECT coalesce(json_agg(json_build_object(
		'id', d.id, 'email', d.email, 'name', d.name, 'role', (SELECT name FROM roles WHERE id = d.role_id),
		'status', d.status, 'singleSignOn', d.sso_address IS NOT NULL) ORDER BY d.num), '[]')
	FROM (` + duplicateNumsSQL + `) nums
	CROSS JOIN LATERAL (SELECT * FROM members WHERE org = m.org AND num = nums.num LIMIT 1) d`

// ActiveDuplicates are the possible duplicates whom deactivating u leaves in service.
func (u *User) ActiveDuplicates() (found []Duplicate) {
	for _, d := range u.PossibleDuplicates {
		if d.Status != deactivated {
			found = append(found, d)
		}
	}
	return found
}

// hideDuplicates empties the possible duplicates, unless the caller may know of every member.
func hideDuplicates(scope *Scope, users []*User) {
	if scope.seesAllPeople() {
		return
	}
	for _, u := range users {
		u.PossibleDuplicates = []Duplicate{}
	}
}
