package export

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/zip"

	"sluice/internal/export/table"
	"sluice/internal/job"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// Everything is the report of all that is held of a person, a project or the
// organization: a zip of several files, for all dates.
var Everything = everythingExport.Report

var everythingExport = exportReport{Report: Report{"everything", "Everything", "Profiles, devices, sessions, events, summaries and audit entries."}}

// holding lets anyone have their own data, and an Admin any.
func (e *Service) holding(ctx context.Context, scope *tenant.Scope, in ExportRequest) (h tenant.Holding, err error) {
	if scope.Kind != tenant.Token || !strings.EqualFold(in.UserID, scope.Member.ID) {
		if err := cmp.Or(scope.Require(tenant.ManageData), scope.Require(tenant.ReadEveryone), scope.Require(tenant.ReadAudit)); err != nil {
			return h, err
		}
	}
	if in.TeamID != "" {
		return h, refusal.InvalidField("teamId does not apply to the report everything; give a userId, a projectId or neither")
	}
	if in.UserID != "" {
		member, err := e.store.MemberByID(ctx, scope, in.UserID)
		if err != nil {
			return h, err
		}
		h.Member = &member
	}
	if in.ProjectID != "" {
		h.Project, err = e.store.ProjectNum(ctx, scope, in.ProjectID)
	}
	return h, err
}

// checkEverything fills in the request's dates: all that an event can have.
func (e *Service) checkEverything(ctx context.Context, scope *tenant.Scope, in *ExportRequest) error {
	if _, err := e.holding(ctx, scope, *in); err != nil {
		return err
	}
	if in.From+in.To != "" {
		return refusal.InvalidField("from and to do not apply to the report everything, which covers all dates")
	}
	year, month, today := time.Now().In(scope.Org.Location).Date()
	in.From, in.To = "1970-01-01", time.Date(year, month, today+1, 0, 0, 0, 0, time.UTC).Format(time.DateOnly)
	return nil
}

// heldOrganization is organization.json.
type heldOrganization struct {
	tenant.Organization
	Projects []tenant.Project `json:"projects"`
}

func (e *Service) writeEverything(ctx context.Context, a *job.Attempt, scope *tenant.Scope, in ExportRequest, format table.Format, file io.Writer) error {
	h, err := e.holding(ctx, scope, in)
	if err != nil {
		return err
	}
	files := zip.NewWriter(file)
	if err := writeArray(ctx, files, "audit.json", scope, h, e.store.EachAuditEntry); err != nil {
		return err
	}
	run := exportRun{warehouse: e.warehouse, attempt: a, labels: newExportLabels(ctx, e.store, scope)}
	if run.rows = (warehouse.Scope{Org: scope.Org.Num, Project: h.Project, Everyone: h.Member == nil}); h.Member != nil {
		run.rows.Users = []uint32{h.Member.Num}
	}
	for _, part := range []struct {
		name   string
		report *exportReport
		last   uint32
		share  float64
	}{
		{"sessions", &sessionsExport, math.MaxUint16, 0.1},
		{"summaries", &comprehensiveExport, math.MaxUint16, 0.1},
		{"events", &eventsExport, math.MaxUint32, 0.8},
	} {
		w, err := addFile(files, part.name+"."+format.Name)
		if err != nil {
			return err
		}
		run.report, run.share = part.report, part.share
		if err := run.write(ctx, format.New(w, part.report.columns(), scope.Org.Location), exportWindow{last: part.last}); err != nil {
			return err
		}
	}
	if err := e.writeNamed(ctx, files, scope, h, in.ProjectID, run.labels); err != nil {
		return err
	}
	return files.Close()
}

// writeNamed adds the devices, and then the files that describe the people and
// the projects. Unless all of the organization was asked for, they describe only
// those that the request, the devices or the reports name.
func (e *Service) writeNamed(ctx context.Context, files *zip.Writer, scope *tenant.Scope, h tenant.Holding, projectID string, reports *exportLabels) error {
	people, projects := maps.Clone(reports.people), map[string]bool{strings.ToLower(projectID): true}
	for _, id := range reports.projects {
		projects[id] = true
	}
	eachDevice := func(ctx context.Context, scope *tenant.Scope, h tenant.Holding, each func(tenant.DeviceInfo) error) error {
		return e.store.EachDevice(ctx, scope, h, func(d tenant.DeviceInfo) error {
			people[d.Member], projects[d.ProjectID] = true, true
			return each(d)
		})
	}
	if err := writeArray(ctx, files, "devices.json", scope, h, eachDevice); err != nil {
		return err
	}
	h.People = slices.Collect(maps.Keys(people))
	if err := writeArray(ctx, files, "profiles.json", scope, h, e.store.EachUser); err != nil {
		return err
	}
	whole := h.Member == nil && h.Project == 0
	return e.writeOrganization(ctx, scope, files, func(p tenant.Project) bool { return whole || projects[p.ID] })
}

func addFile(files *zip.Writer, name string) (io.Writer, error) {
	return files.CreateHeader(&zip.FileHeader{Name: name, Method: zip.Deflate, Modified: time.Now()})
}

func (e *Service) writeOrganization(ctx context.Context, scope *tenant.Scope, files *zip.Writer, wanted func(tenant.Project) bool) (err error) {
	o := heldOrganization{Projects: []tenant.Project{}}
	if o.Organization, err = e.store.Organization(ctx, scope); err != nil {
		return err
	}
	for page := new(""); page != nil; {
		projects, err := e.store.Projects(ctx, scope, paging.Page{Cursor: *page})
		if err != nil {
			return err
		}
		for _, p := range projects.Items {
			if wanted(p) {
				o.Projects = append(o.Projects, p)
			}
		}
		page = projects.NextCursor
	}
	w, err := addFile(files, "organization.json")
	if err != nil {
		return err
	}
	text := json.NewEncoder(w)
	text.SetIndent("", "  ")
	return text.Encode(o)
}

// writeArray adds a JSON array, with an item on each line.
func writeArray[T any](ctx context.Context, files *zip.Writer, name string, scope *tenant.Scope, h tenant.Holding,
	each func(context.Context, *tenant.Scope, tenant.Holding, func(T) error) error) error {
	w, err := addFile(files, name)
	if err != nil {
		return err
	}
	before, end := "[\n", "[]\n"
	err = each(ctx, scope, h, func(item T) error {
		text, err := json.Marshal(item)
		if err == nil {
			_, err = w.Write(append([]byte(before), text...))
		}
		before, end = ",\n", "\n]\n"
		return err
	})
	if err == nil {
		_, err = io.WriteString(w, end)
	}
	return err
}
