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

// recordKey places a session or an event in its list, which runs from the
// greatest key down. No two share one, and no later copy of an event moves it.
type recordKey struct {
	millis        int64
	project, user uint32
	id            string
}

// beforeAll is greater than the key of any record.
var beforeAll = recordKey{millis: math.MaxUint32 * 1000}

// recordKeySQL is the key that bind binds under a name.
func recordKeySQL(name string) string {
	return fmt.Sprintf(`({%sMillis:Int64}, {%[1]sProject:UInt32}, {%[1]sUser:UInt32}, unhex({%[1]sID:String}))`, name)
}

func (k recordKey) bind(name string, into warehouse.Params) {
	into[name+"Millis"], into[name+"ID"] = strconv.FormatInt(k.millis, 10), hexText(k.id)
	into[name+"Project"], into[name+"User"] = fmt.Sprint(k.project), fmt.Sprint(k.user)
}

func (k recordKey) cursor(list string) string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%s %d %d %d\n%s", list, k.millis, k.project, k.user, k.id))
}

func parseRecordKey(cursor, list string) (k recordKey, err error) {
	if cursor == "" {
		return beforeAll, nil
	}
	text, err := base64.RawURLEncoding.DecodeString(cursor)
	numbers, id, _ := strings.Cut(string(text), "\n")
	if k.id = id; err == nil {
		_, err = fmt.Sscanf(numbers, list+" %d %d %d", &k.millis, &k.project, &k.user)
	}
	if err != nil || k.millis < 0 || k.millis > beforeAll.millis || len(id) > maxNameBytes {
		return k, refusal.InvalidParameter("cursor %.64q is not a nextCursor of this list", cursor)
	}
	return k, nil
}
