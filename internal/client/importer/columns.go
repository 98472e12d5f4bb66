package importer

import (
	"strings"
	"unicode"
)

// field is what a column or a key means. The order of the values matters, since ranges of
// them share a kind.
type field uint8

const (
	fieldUnknown field = iota

	// Times.
	fieldTimestamp
	fieldStart
	fieldEnd

	// Numbers. Those from fieldInput on are whole.
	fieldDuration
	fieldAIUsage
	fieldCost
	fieldInput
	fieldCached
	fieldOutput

	// Ids, up to fieldSession, and other text.
	fieldID
	fieldUser
	fieldDevice
	fieldSession
	fieldOrganization
	fieldStatus

	// A table of sessions has none of these.
	fieldType
	fieldApplication
	fieldDomain
	fieldURL
	fieldTitle
	fieldAIApplication
	fieldProvider
	fieldModel

	// These are not sent under their own names.
	fieldDate      // goes with a time of day in another column
	fieldEmail     // may stand in for fieldUser
	fieldProject   // marks Sluice's export of events
	fieldLocalTime // marks that export as CSV
	fieldSummary   // marks Sluice's reports of summaries, which cannot be imported
	fieldData      // marks an event of ActivityWatch's without its bucket

	fieldCount
)

var fieldNames = [fieldCount]string{
	"", "timestamp", "startTime", "endTime", "duration", "aiUsageTime", "costUsd", "inputTokens", "cachedInputTokens", "outputTokens",
	"id", "userId", "deviceId", "sessionId", "organizationId", "status",
	"type", "application", "domain", "url", "windowTitle", "aiApplication", "provider", "model",
	"date", "email", "projectId", "timestampLocal", "activeSeconds", "data",
}

func (f field) isTime() bool   { return f >= fieldTimestamp && f <= fieldEnd }
func (f field) isNumber() bool { return f >= fieldDuration && f <= fieldOutput }
func (f field) isID() bool     { return f >= fieldID && f <= fieldSession }
func (f field) isLength() bool { return f == fieldDuration || f == fieldAIUsage }

// fieldsByName has the names that the server takes too, in lower case.
var fieldsByName = func() map[string]field {
	names := map[string]field{"totalduration": fieldDuration, "airequests": fieldSummary}
	for f := fieldUnknown + 1; f < fieldCount; f++ {
		names[strings.ToLower(fieldNames[f])] = f
	}
	return names
}()

// aliases are for tables alone, and yield to a column that has the field's own name.
var aliases = map[string]field{
	"time": fieldTimestamp, "datetime": fieldTimestamp, "start": fieldStart, "startedat": fieldStart, "end": fieldEnd, "endedat": fieldEnd,
	"aiusage": fieldAIUsage, "aitime": fieldAIUsage, "cost": fieldCost, "user": fieldUser, "username": fieldUser, "useremail": fieldEmail,
	"device": fieldDevice, "devicename": fieldDevice, "hostname": fieldDevice, "session": fieldSession, "eventtype": fieldType,
	"app": fieldApplication, "applicationname": fieldApplication, "title": fieldTitle,
}

// units are in milliseconds.
var units = map[string]int64{
	"ms": 1, "millis": 1, "milliseconds": 1, "s": 1e3, "sec": 1e3, "secs": 1e3, "seconds": 1e3,
	"min": 6e4, "mins": 6e4, "minutes": 6e4, "h": 3.6e6, "hours": 3.6e6, "days": 8.64e7,
}

// column is what a header or a key says.
type column struct {
	field field
	alias bool
	// unit is in milliseconds, for a length whose name ends in a unit. Otherwise it is 0.
	unit int64
	// utc says that a time's name ends in UTC.
	utc bool
}

// keyColumn reads a JSON key as the server does, so that a file counts as if it were posted.
func keyColumn(key string) column {
	if key == "" {
		return column{}
	}
	return column{field: fieldsByName[strings.ToLower(key[:1]+keySeparators.Replace(key[1:]))]}
}

var keySeparators = strings.NewReplacer("_", "", "-", "")

// headerColumn reads a name like "Start Time (UTC)", "s.user_id" or "duration_ms". It drops a
// table's prefix and all punctuation, and then looks for the longest known name that is
// followed by nothing, by a unit, or by UTC.
func headerColumn(name string) column {
	if dot := strings.LastIndexByte(strings.TrimRight(name, ".) "), '.'); dot >= 0 {
		name = name[dot+1:]
	}
	name = strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
	for cut := len(name); cut > 0; cut-- {
		c := column{field: fieldsByName[name[:cut]]}
		if c.field == fieldUnknown {
			c = column{field: aliases[name[:cut]], alias: true}
		}
		suffix := strings.TrimPrefix(name[cut:], "in")
		c.unit = units[suffix]
		c.utc = suffix == "utc"
		if (c.field != fieldUnknown && cut == len(name)) || (c.field.isLength() && c.unit != 0) || (c.field.isTime() && c.utc) {
			return c
		}
	}
	return column{}
}

// headerColumns reads a header, and returns the names that it leaves unread.
func headerColumns(names []string) (columns []column, ignored []string) {
	var named fieldSet
	for _, name := range names {
		c := headerColumn(name)
		columns = append(columns, c)
		if !c.alias {
			named.add(c.field)
		}
	}
	ours := named.isExport()
	for i := range columns {
		c := &columns[i]
		if c.alias && (named.has(c.field) || (c.field == fieldTimestamp && named.has(fieldStart))) {
			*c = column{}
		}
		if name := strings.TrimSpace(names[i]); c.field == fieldUnknown && name != "" && !ours {
			ignored = append(ignored, name)
		}
	}
	return columns, ignored
}

// fieldSet has a bit for each field.
type fieldSet uint32

func (s *fieldSet) add(f field) { *s |= 1 << f }

// has reports whether any of some fields is in the set.
func (s fieldSet) has(some ...field) bool {
	for _, f := range some {
		if s&(1<<f) != 0 {
			return true
		}
	}
	return false
}

// isExport recognizes the columns of Sluice's export of events.
func (s fieldSet) isExport() bool {
	const all = 1<<fieldID | 1<<fieldType | 1<<fieldTimestamp | 1<<fieldUser | 1<<fieldProject
	return s&all == all
}
