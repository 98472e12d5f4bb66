package tests

import (
	"strings"
	"testing"

	"sluice/internal/testbed"
)

func TestWhatIsBeingDeletedCannotBePutBackToWork(t *testing.T) {
	t.Parallel()
	// Without an aggregator, the deletions wait.
	server := testbed.Serve(t, "--role", "ingest,query")
	operator, org := server.Operator(t), server.Register(t, "UTC")

	project := org.Admin.Post(t, "/api/projects", `{"name": "Pilot"}`).Want(t, 201).Field(t, "id")
	org.Admin.Call(t, "DELETE", "/api/projects/"+project, "").Want(t, 202)
	org.Admin.Post(t, "/api/keys", `{"name": "Late", "scope": "ingest", "projectId": %q}`, project).Want(t, 409, "being_deleted")

	org.Admin.Call(t, "DELETE", "/api/organization", "").Want(t, 202)
	operator.Admin.Call(t, "PATCH", standingPath(org), `{"status": "active"}`).Want(t, 409, "being_deleted")
	sendSeconds(t, org.Agent, ada, 1).Want(t, 403)
	page := pageText(askForPage(t, operator.Admin, "GET", "/operator/organizations?id="+org.ID, "").Want(t, 200))
	if !strings.Contains(page, "Being deleted") || strings.Contains(page, "Restore") {
		t.Errorf("the operator's page says %s", page)
	}
}
