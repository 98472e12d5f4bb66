package export

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"sluice/internal/export/table"
	"sluice/internal/job"
	"sluice/internal/lib/refusal"
)

// Request asks for a report as a file. Report and Format are required.
// The rest is as in a query.Filter.
type Request struct {
	Report    string `json:"report"`
	Format    string `json:"format"`
	From      string `json:"from"`
	To        string `json:"to"`
	ProjectID string `json:"projectId,omitempty"`
	TeamID    string `json:"teamId,omitempty"`
	UserID    string `json:"userId,omitempty"`
}

// ExportRequest gives the field that Export embeds its released name.
type ExportRequest = Request

// Export is a request, with its dates filled in, and how far it has come.
type Export struct {
	ID string `json:"id"`
	ExportRequest
	// Status is pending, running, completed or failed.
	Status string `json:"status"`
	// Progress runs from 0 to 1.
	Progress float64 `json:"progress"`
	// Rows and Bytes are what has been written so far.
	Rows       int64      `json:"rows"`
	Bytes      int64      `json:"bytes"`
	CreatedAt  time.Time  `json:"createdAt"`
	FinishedAt *time.Time `json:"finishedAt"`
	// ExpiresAt is set once the export has completed or failed.
	ExpiresAt *time.Time `json:"expiresAt"`
	// Error says why the export failed.
	Error string `json:"error,omitempty"`
	// FileName and FileURL are set once the export has completed.
	FileName string `json:"fileName,omitempty"`
	FileURL  string `json:"fileUrl,omitempty"`
}

// jobVersion is that of jobInput and jobOutput, which are stored as JSON.
const jobVersion = 1

// jobInput is what a job holds of its request.
type jobInput struct {
	Version int `json:"version"`
	Request
}

// jobOutput says whose data a completed job's file holds.
type jobOutput struct {
	Everyone bool     `json:"everyone"`
	Users    []uint32 `json:"users"`
}

func exportOf(j *job.Job) (Export, error) {
	var in jobInput
	if err := json.Unmarshal(j.Input, &in); err != nil {
		return Export{}, fmt.Errorf("read export %s: %w", j.ID, err)
	}
	if in.Version != jobVersion {
		return Export{}, fmt.Errorf("export %s is of version %d, but this sluice knows only %d", j.ID, in.Version, jobVersion)
	}
	x := Export{
		ID: j.ID, ExportRequest: in.Request, Status: j.Status, Progress: j.Progress, Rows: j.Rows, Bytes: j.Bytes,
		CreatedAt: j.CreatedAt, FinishedAt: j.FinishedAt, ExpiresAt: j.ExpiresAt, Error: j.Error,
	}
	if j.Status == job.Completed {
		// Every part of the name was checked against a list, or is a date.
		x.FileName = fmt.Sprintf("sluice-%s-%s-to-%s.%s", in.Report, in.From, in.To, in.Format)
		if in.Report == Everything.Name {
			x.FileName = fmt.Sprintf("sluice-everything-%s.zip", j.CreatedAt.UTC().Format(time.DateOnly))
		}
		x.FileURL = "/api/exports/" + j.ID + "/file"
	}
	return x, nil
}

// Formats lists the formats' names.
func Formats() []string {
	var names []string
	for _, f := range table.Formats {
		names = append(names, f.Name)
	}
	return names
}

func (r *Request) trim() {
	for _, field := range []*string{&r.Report, &r.Format, &r.From, &r.To, &r.ProjectID, &r.TeamID, &r.UserID} {
		*field = strings.TrimSpace(*field)
	}
}

// choices finds the request's report and format.
func (r *Request) choices() (*definition, table.Format, error) {
	reports := append(slices.Clone(tableReports), everythingReport)
	var names []string
	for _, report := range reports {
		names = append(names, report.Name)
	}
	report, err := choose("report", r.Report, names)
	if err != nil {
		return nil, table.Format{}, err
	}
	format, err := choose("format", r.Format, Formats())
	if err != nil {
		return nil, table.Format{}, err
	}
	return reports[report], table.Formats[format], nil
}

// choose returns the index of a field's value among the names. It takes any case, and _ for -.
func choose(field, value string, names []string) (int, error) {
	if value == "" {
		return 0, refusal.MissingField(field)
	}
	i := slices.Index(names, strings.ReplaceAll(strings.ToLower(value), "_", "-"))
	if i < 0 {
		return 0, refusal.BadValue(field, "%.64q is not one of %s", value, strings.Join(names, ", "))
	}
	return i, nil
}

// auditDetails describe the request to the audit log.
func (r *Request) auditDetails() map[string]string {
	details := map[string]string{"report": r.Report, "format": r.Format, "from": r.From, "to": r.To}
	for name, id := range map[string]string{"projectId": r.ProjectID, "teamId": r.TeamID, "userId": r.UserID} {
		if id != "" {
			details[name] = id
		}
	}
	return details
}
