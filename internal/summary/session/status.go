// Package session says what status a row of the table sessions has. These are the
// spells of work that senders report, and have nothing to do with signing in.
//
// A status is not stored, because it changes as time passes. Lists, filters and exports
// all work it out with StatusSQL, so they cannot disagree.
package session

import (
	"strconv"
	"time"
)

// The statuses, as the API and the exports spell them.
const (
	Active    = "Active"    // it is open, and has had activity within IdleAfter
	Idle      = "Idle"      // it is open, and has had none
	Completed = "Completed" // its end has been reported
)

// Statuses lists them in the order in which a session passes through them.
var Statuses = []string{Active, Idle, Completed}

// IdleAfter is how long an open session stays Active without activity. It is also how
// long a person counts as online.
const IdleAfter = 5 * time.Minute

// StatusSQL is the status of a row of sessions. BindStatus sets its parameter.
const StatusSQL = `multiIf(ended, '` + Completed + `',
	toUnixTimestamp64Milli(last_active_at) <= {idleSince:Int64}, '` + Idle + `',
	'` + Active + `')`

// BindStatus adds to a statement's parameters what StatusSQL needs to judge sessions as of now.
func BindStatus(params map[string]string) {
	params["idleSince"] = strconv.FormatInt(time.Now().Add(-IdleAfter).UnixMilli(), 10)
}
