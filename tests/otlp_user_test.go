package tests

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"

	"go.opentelemetry.io/collector/pdata/plog/plogotlp"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

func TestAnExportsHeadersNameItsUser(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	org := server.Register(t, "UTC")
	adaID, _, device := enrollDevice(t, org, ada, "")
	post := func(authorization, user, call string) testbed.Reply {
		header := http.Header{"Authorization": {authorization}, "Sluice-User": {user}}
		return server.Oddly().Do(t, testbed.Request{Method: "POST", Path: "/v1/logs", Body: claudeLogs(call), Header: header})
	}
	basic := func(pair string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair)) }
	key := org.Agent.Bearer

	post("Bearer "+key, "ADA@example.com", "private@example.com 1").Want(t, 200)
	post("Bearer "+key, adaID, " 2").Want(t, 200)
	post(basic(ada+":"+key), "", "private@example.com 4").Want(t, 200)
	post("Bearer "+key, "", ada+" 8").Want(t, 200)
	post("Bearer "+device.Bearer, org.Email, " 16").Want(t, 200) // a device sends only for its own user

	conn, err := grpc.NewClient(server.GRPC, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	testbed.Must(t, err)
	defer conn.Close()
	request := plogotlp.NewExportRequest()
	testbed.Must(t, request.UnmarshalJSON([]byte(claudeLogs(" 32"))))
	_, err = plogotlp.NewGRPCClient(conn).Export(metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+key, "sluice-user", ada), request)
	testbed.Must(t, err)

	post(basic(ada+":slk_wrong"), "", " 64").Want(t, 401)
	post("Basic ?", ada, " 64").Want(t, 401)
	post(basic("a\x00:"+key), "", " 64").Want(t, 400, "UTF-8")
	post("Bearer "+key, strings.Repeat("a", 257), " 64").Want(t, 400, "Sluice-User", "256 bytes")

	want := ledger.Figures{AIRequests: 6, Events: 6, InputTokens: 63, ActiveUsers: 1, AIUsers: 1}
	org.SettleDay(t, day, want)
	report := ledger.Report{Days: []ledger.Day{{Date: day, Figures: want}}, Totals: want}
	if diff := org.Admin.Differs(t, "/api/admindashboard?userId="+adaID, report); diff != "" {
		t.Error(diff)
	}
}
