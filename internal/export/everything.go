package export

import (
	"context"
	"encoding/json"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/zip"

	"sluice/internal/audit"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// Everything is the report of all that is held of a person, a project or the
// organization: a zip of several files, for all dates.
var Everything = Report{
	Name: "everything", Title: "Everything",
	Description: "Profiles, devices, sessions, events, summaries and audit entries.",
}

// everythingReport has no statement of its own.
var everythingReport = &definition{Report: Everything}

// holding checks the caller's rights, and finds the member and the project whose data a
// request for Everything is about.
func (s *Service) holding(ctx context.Context, scope *tenant.Scope, r Request) (tenant.Holding, error) {
	var h tenant.Holding
	if err := scope.MayExportEverything(r.UserID); err != nil {
		return h, err
	}
	if r.TeamID != "" {
		return h, refusal.BadValue("teamId", "does not apply to the report everything; give a userId, a projectId or neither")
	}
	if r.UserID != "" {
		member, err := s.store.MemberByID(ctx, scope, r.UserID)
		if err != nil {
			return h, err
		}
		h.Member = &member
	}
	if r.ProjectID != "" {
		project, err := s.store.ProjectNum(ctx, scope, r.ProjectID)
		if err != nil {
			return h, err
		}
		h.Project = project
	}
	return h, nil
}

// allDates checks a request for Everything, and returns the first and the last date that
// an event can have.
func (s *Service) allDates(ctx context.Context, scope *tenant.Scope, r Request) (from, to time.Time, err error) {
	if _, err := s.holding(ctx, scope, r); err != nil {
		return from, to, err
	}
	if r.From != "" || r.To != "" {
		return from, to, refusal.InvalidField("from and to do not apply to the report everything, which covers all dates")
	}
	year, month, today := time.Now().In(scope.Org.Location).Date()
	return time.Unix(0, 0).UTC(), time.Date(year, month, today+1, 0, 0, 0, 0, time.UTC), nil
}

// zippedReports are the tables in the zip. share is each one's part of the job's progress.
var zippedReports = []struct {
	name   string
	report *definition
	whole  window
	share  float64
}{
	{name: "sessions", report: sessionsReport, whole: window{last: math.MaxUint16}, share: 0.1},
	{name: "summaries", report: comprehensiveReport, whole: window{last: math.MaxUint16}, share: 0.1},
	{name: "events", report: eventsReport, whole: window{last: math.MaxUint32}, share: 0.8},
}

// writeEverything writes the zip. Unless all of the organization was asked for, it describes
// only the people and projects that the request, the reports or the devices name. So the
// files that describe them come last.
func (w *writer) writeEverything(ctx context.Context, file io.Writer, r Request) error {
	h, err := w.holding(ctx, w.scope, r)
	if err != nil {
		return err
	}
	files := zip.NewWriter(file)
	err = addArray(files, "audit.json", func(add func(audit.Entry) error) error {
		return w.store.EachAuditEntry(ctx, w.scope, h, add)
	})
	if err != nil {
		return err
	}
	if err := w.addReports(ctx, files, h); err != nil {
		return err
	}

	people := maps.Clone(w.labels.people)
	projects := map[string]bool{strings.ToLower(r.ProjectID): true}
	for _, id := range w.labels.projects {
		projects[id] = true
	}
	err = addArray(files, "devices.json", func(add func(tenant.DeviceInfo) error) error {
		return w.store.EachDevice(ctx, w.scope, h, func(d tenant.DeviceInfo) error {
			people[d.Member] = true
			projects[d.ProjectID] = true
			return add(d)
		})
	})
	if err != nil {
		return err
	}

	h.People = slices.Collect(maps.Keys(people))
	err = addArray(files, "profiles.json", func(add func(tenant.HeldUser) error) error {
		return w.store.EachUser(ctx, w.scope, h, add)
	})
	if err != nil {
		return err
	}
	wholeOrganization := h.Member == nil && h.Project == 0
	err = w.addOrganization(ctx, files, func(p tenant.Project) bool { return wholeOrganization || projects[p.ID] })
	if err != nil {
		return err
	}
	return files.Close()
}

func (w *writer) addReports(ctx context.Context, files *zip.Writer, h tenant.Holding) error {
	w.rows = warehouse.Scope{Org: w.scope.Org.Num, Project: h.Project, Everyone: h.Member == nil}
	if h.Member != nil {
		w.rows.Users = []uint32{h.Member.Num}
	}
	for _, z := range zippedReports {
		file, err := addFile(files, z.name+"."+w.format.Name)
		if err != nil {
			return err
		}
		if err := w.copy(ctx, file, z.report, z.whole, z.share); err != nil {
			return err
		}
	}
	return nil
}

// organizationFile is organization.json.
type organizationFile struct {
	tenant.Organization
	Projects []tenant.Project `json:"projects"`
}

func (w *writer) addOrganization(ctx context.Context, files *zip.Writer, isWanted func(tenant.Project) bool) error {
	org, err := w.store.Organization(ctx, w.scope)
	if err != nil {
		return err
	}
	content := organizationFile{Organization: org, Projects: []tenant.Project{}}
	var page paging.Page
	for {
		projects, err := w.store.Projects(ctx, w.scope, page)
		if err != nil {
			return err
		}
		for _, p := range projects.Items {
			if isWanted(p) {
				content.Projects = append(content.Projects, p)
			}
		}
		if projects.NextCursor == nil {
			break
		}
		page.Cursor = *projects.NextCursor
	}
	file, err := addFile(files, "organization.json")
	if err != nil {
		return err
	}
	text := json.NewEncoder(file)
	text.SetIndent("", "  ")
	return text.Encode(content)
}

func addFile(files *zip.Writer, name string) (io.Writer, error) {
	return files.CreateHeader(&zip.FileHeader{Name: name, Method: zip.Deflate, Modified: time.Now()})
}

// addArray adds a JSON array, with a line for each item that fill adds.
func addArray[T any](files *zip.Writer, name string, fill func(add func(T) error) error) error {
	file, err := addFile(files, name)
	if err != nil {
		return err
	}
	separator, end := "[\n", "[]\n"
	err = fill(func(item T) error {
		text, err := json.Marshal(item)
		if err != nil {
			return err
		}
		_, err = file.Write(append([]byte(separator), text...))
		separator, end = ",\n", "\n]\n"
		return err
	})
	if err != nil {
		return err
	}
	_, err = io.WriteString(file, end)
	return err
}
