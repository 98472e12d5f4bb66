package event

// A field is a key that the decoder knows. Aliases share one field.
type field uint8

const (
	fieldUnknown field = iota
	fieldType
	fieldTimestamp
	fieldEndTime
	fieldDuration
	fieldAIUsageTime
	fieldID
	fieldUser
	fieldDevice
	fieldSession
	fieldOrganization
	fieldApplication
	fieldDomain
	fieldURL
	fieldTitle
	fieldAIApplication
	fieldProvider
	fieldModel
	fieldInputTokens
	fieldCachedTokens
	fieldOutputTokens
	fieldCost
	fieldStatus
	fieldEvents
	fieldCount
)

var fieldNames = [fieldCount]string{
	"", "type", "timestamp", "endTime", "duration", "aiUsageTime", "id", "userId", "deviceId", "sessionId",
	"organizationId", "application", "domain", "url", "windowTitle", "aiApplication", "provider", "model",
	"inputTokens", "cachedInputTokens", "outputTokens", "costUsd", "status", "events",
}

func (f field) String() string { return fieldNames[f] }

// A fieldSet has one bit for each field. Its methods mask the shift with 31 only to
// spare the compiler a check of its range.
type fieldSet uint32

func (s fieldSet) has(f field) bool { return s&(1<<(f&31)) != 0 }

func (s *fieldSet) add(f field) { *s |= 1 << (f & 31) }

const (
	// defaultFields may be given once for all events, in an envelope.
	defaultFields fieldSet = 1<<fieldUser | 1<<fieldDevice | 1<<fieldSession
	commonFields           = defaultFields | 1<<fieldType | 1<<fieldTimestamp | 1<<fieldEndTime |
		1<<fieldDuration | 1<<fieldID | 1<<fieldOrganization
	windowFields = commonFields | 1<<fieldApplication | 1<<fieldDomain | 1<<fieldURL
)

// typeFields lists the fields that each type reads. It ignores the others.
var typeFields = [...]fieldSet{
	Activity:     windowFields | 1<<fieldTitle,
	AIUsage:      windowFields | 1<<fieldTitle | 1<<fieldAIApplication,
	Idle:         commonFields,
	SessionStart: commonFields,
	SessionEnd:   commonFields | 1<<fieldAIUsageTime,
	AIRequest: windowFields | 1<<fieldAIApplication | 1<<fieldProvider | 1<<fieldModel |
		1<<fieldInputTokens | 1<<fieldCachedTokens | 1<<fieldOutputTokens | 1<<fieldCost,
	Heartbeat: commonFields | 1<<fieldStatus,
}

// foldedField finds the field for a key in any spelling.
func foldedField(key []byte) field {
	var buf [foldedBytes]byte
	switch string(fold(&buf, key)) {
	case "type":
		return fieldType
	case "timestamp", "starttime":
		return fieldTimestamp
	case "endtime":
		return fieldEndTime
	case "duration", "totalduration":
		return fieldDuration
	case "aiusagetime":
		return fieldAIUsageTime
	case "id":
		return fieldID
	case "userid":
		return fieldUser
	case "deviceid":
		return fieldDevice
	case "sessionid":
		return fieldSession
	case "organizationid":
		return fieldOrganization
	case "application":
		return fieldApplication
	case "domain":
		return fieldDomain
	case "url":
		return fieldURL
	case "windowtitle":
		return fieldTitle
	case "aiapplication":
		return fieldAIApplication
	case "provider":
		return fieldProvider
	case "model":
		return fieldModel
	case "inputtokens":
		return fieldInputTokens
	case "cachedinputtokens":
		return fieldCachedTokens
	case "outputtokens":
		return fieldOutputTokens
	case "costusd":
		return fieldCost
	case "status":
		return fieldStatus
	case "events":
		return fieldEvents
	}
	return fieldUnknown
}

var errType = &fault{codeInvalid,
	"is not one of activity, ai_usage, idle, session_start, session_end, ai_request and heartbeat"}

func parseType(text []byte) (int64, *fault) {
	if string(text) == "activity" { // the usual case needs no folding
		return int64(Activity), nil
	}
	var buf [foldedBytes]byte
	switch string(fold(&buf, text)) {
	case "activity":
		return int64(Activity), nil
	case "aiusage":
		return int64(AIUsage), nil
	case "idle":
		return int64(Idle), nil
	case "sessionstart":
		return int64(SessionStart), nil
	case "sessionend":
		return int64(SessionEnd), nil
	case "airequest":
		return int64(AIRequest), nil
	case "heartbeat":
		return int64(Heartbeat), nil
	}
	return 0, errType
}

// foldedBytes has room for the longest known word, cachedinputtokens.
const foldedBytes = 20

// fold returns word in lower case without its separators, or nil if it cannot
// be a known word. A leading separator makes another word: "_id" and "__type"
// are what databases and serializers add to an object.
func fold(buf *[foldedBytes]byte, word []byte) []byte {
	n := 0
	for _, c := range word {
		switch {
		case n > 0 && (c == '_' || c == '-'):
		case n == len(buf):
			return nil
		default:
			buf[n] = lower(c)
			n++
		}
	}
	return buf[:n]
}

// lower returns an ASCII letter in lower case, and any other byte as it is.
func lower(c byte) byte {
	if c-'A' < 26 {
		return c + 'a' - 'A'
	}
	return c
}
