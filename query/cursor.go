package query

import (
	"encoding/base64"
	"fmt"
	"math"
	"strconv"
	"strings"

	"sluice/internal/lib/refusal"
	"sluice/internal/store/warehouse"
)

// recordKey places a record, which is a session or an event, in its list. A list runs
// from the greatest key down, so the newest come first. No two records share a key, and
// no later copy of an event moves it.
type recordKey struct {
	// millis is when the record began, in Unix milliseconds.
	millis        int64
	project, user uint32
	id            string
}

// startOfList is greater than the key of any record.
var startOfList = recordKey{millis: math.MaxUint32 * 1000}

// olderThan is the key after which a list has only the records that began before millis.
func olderThan(millis int64) recordKey { return recordKey{millis: millis - 1, project: math.MaxUint32} }

// recordKeySQL is the key that bind binds under a name.
func recordKeySQL(name string) string {
	return strings.ReplaceAll(`({$Millis:Int64}, {$Project:UInt32}, {$User:UInt32}, unhex({$ID:String}))`, "$", name)
}

func (k recordKey) bind(name string, into warehouse.Params) {
	into[name+"Millis"] = strconv.FormatInt(k.millis, 10)
	into[name+"Project"] = fmt.Sprint(k.project)
	into[name+"User"] = fmt.Sprint(k.user)
	into[name+"ID"] = hexText(k.id)
}

// cursor holds the list's name too, so that another list refuses it.
func (k recordKey) cursor(list string) string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%s %d %d %d\n%s", list, k.millis, k.project, k.user, k.id))
}

// parseRecordKey reads a list's cursor. Without one, the list begins at its start.
func parseRecordKey(cursor, list string) (recordKey, error) {
	if cursor == "" {
		return startOfList, nil
	}
	errCursor := refusal.InvalidParameter("cursor %.64q is not a nextCursor of this list", cursor)
	text, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil {
		return recordKey{}, errCursor
	}
	numbers, id, _ := strings.Cut(string(text), "\n")
	k := recordKey{id: id}
	_, err = fmt.Sscanf(numbers, list+" %d %d %d", &k.millis, &k.project, &k.user)
	if err != nil || k.millis < 0 || k.millis > startOfList.millis || len(id) > maxNameBytes {
		return recordKey{}, errCursor
	}
	return k, nil
}
