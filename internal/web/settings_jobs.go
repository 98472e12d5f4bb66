package web

import (
	"cmp"

	"sluice/internal/admin"
	"sluice/internal/job"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

// jobsTile refreshes by itself while a job is unfinished.
func (v *panelVisit) jobsTile(jobs *paging.List[admin.Job], empty string) tile {
	t := tile{Title: "Jobs", Live: "jobs", Grid: v.grid(jobs.NextCursor, empty, "Job", "Asked for", "Status")}
	for _, j := range jobs.Items {
		t.Grid.add(textCell(jobTitle(j)), textCell(v.moment(&j.CreatedAt)), jobStatus(j))
		t.Busy = t.Busy || j.FinishedAt == nil
	}
	return t
}

func jobTitle(j admin.Job) string {
	if j.What == tenant.OfEvents {
		return "Delete events from " + j.From + " to " + j.To
	}
	return map[string]string{
		job.KindErasure + tenant.OfUser: "Erase a member", job.KindErasure + tenant.OfProject: "Delete a project",
		job.KindErasure + tenant.OfOrganization: "Delete an organization", job.KindRetention: "Apply retention",
		job.KindArchive: "Archive the audit log", job.KindTiers: "Set the storage tiers",
	}[j.Kind+j.What]
}

func jobStatus(j admin.Job) gridCell {
	switch {
	case j.Status == job.Completed:
		return gridCell{Badge: mark{"Completed", "good"}}
	case j.Status == job.Running:
		return gridCell{Note: cmp.Or(j.Step, "Starting"), Gauge: &gauge{"Progress", int64(100 * j.Progress), 100}}
	case j.Failures > 0:
		return gridCell{Badge: mark{"Trying again", "warn"}, Note: "The server's log says why."}
	}
	return gridCell{Badge: mark{Text: "Waiting to start"}}
}

// historyTile says how far the rebuilding of history has got.
func (v *panelVisit) historyTile(r tenant.Relabelling, done, doing string) tile {
	t := tile{Live: "relabelling", Text: done, Busy: r.UnderWay}
	if r.ReachedBack != nil {
		t.Text = doing + " history, newest first. Done back to " + v.moment(r.ReachedBack) + "."
	} else if r.UnderWay {
		t.Text = doing + " history, newest first."
	}
	return t
}
