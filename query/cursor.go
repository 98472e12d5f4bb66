package query

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
	"sluice/internal/httpd/api"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

func (s *Service) mountRecords(r *router.Router) {
	r.GET("/api/sessions", auth.Route(s.auth, fasthttp.StatusOK, s.getSessions))
	r.GET("/api/events", auth.Route(s.auth, fasthttp.StatusOK, s.getEvents))
	r.GET("/api/analytics/seats", auth.Route(s.auth, fasthttp.StatusOK, s.getToolReport))
}

func (s *Service) getSessions(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*SessionList, error) {
	page, err := api.PageOf(req)
	if err != nil {
		return nil, err
	}
	return s.Sessions(ctx, scope, filterOf(req), SessionQuery{api.Parameter(req, "status"), api.Parameter(req, "deviceId"), page})
}

func (s *Service) getEvents(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*paging.List[FoundEvent], error) {
	page, err := api.PageOf(req)
	if err != nil {
		return nil, err
	}
	return s.Events(ctx, scope, filterOf(req), Search{
		Q: api.Parameter(req, "q"), Type: api.Parameter(req, "type"),
		DeviceID: api.Parameter(req, "deviceId"), SessionID: api.Parameter(req, "sessionId"),
		Application: api.Parameter(req, "application"), Domain: api.Parameter(req, "domain"), Page: page,
	})
}

func (s *Service) getToolReport(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*ToolReport, error) {
	return s.ToolReport(ctx, scope, filterOf(req))
}

// hexText carries a caller's text in a parameter, for unhex to read. ClickHouse
// would take a backslash or a tab in a plain one for syntax.
func hexText(text string) string { return hex.EncodeToString([]byte(text)) }

// checkLength gives a 400 for a parameter that is longer than limit.
func checkLength(name, value string, limit int) error {
	if len(value) > limit {
		return refusal.InvalidParameter("%s is %d bytes long; the limit is %d", name, len(value), limit)
	}
	return nil
}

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

const maxNameBytes = 256

// owners gathers the users and devices on a page, and then names them.
type owners struct {
	users   []uint32
	devices []string

	members     map[uint32]tenant.Member
	deviceNames map[string]string
}

func (o *owners) add(user uint32, device string) {
	o.users, o.devices = append(o.users, user), append(o.devices, device)
}

func (s *Service) lookUpOwners(ctx context.Context, scope *tenant.Scope, o *owners) (err error) {
	if len(o.users) == 0 {
		return nil
	}
	if o.members, err = s.store.MembersByNum(ctx, scope, o.users); err != nil {
		return err
	}
	o.deviceNames, err = s.store.DeviceNames(ctx, scope, o.devices)
	return err
}
