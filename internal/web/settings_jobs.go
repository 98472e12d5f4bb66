package web

import (
	"cmp"

	"sluice/internal/admin"
	"sluice/internal/job"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

// jobsSection refreshes by itself while a job is unfinished.
func (r *settingsRequest) jobsSection(jobs *paging.List[admin.Job], empty string) section {
	t := section{Title: "Jobs", Live: "jobs", Table: r.table(jobs.NextCursor, empty, "Job", "Asked for", "Status")}
	for _, j := range jobs.Items {
		t.Table.add(textCell(jobTitle(j)), textCell(r.moment(&j.CreatedAt)), jobStatus(j))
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

func jobStatus(j admin.Job) cell {
	switch {
	case j.Status == job.Completed:
		return cell{Badge: badge{"Completed", "good"}}
	case j.Status == job.Running:
		return cell{Note: cmp.Or(j.Step, "Starting"), Progress: &progressBar{"Progress", int64(100 * j.Progress), 100}}
	case j.Failures > 0:
		return cell{Badge: badge{"Trying again", "warn"}, Note: "The server's log says why."}
	}
	return cell{Badge: badge{Text: "Waiting to start"}}
}

// historySection says how far the rebuilding of history has got.
func (r *settingsRequest) historySection(progress tenant.Relabelling, done, doing string) section {
	t := section{Live: "relabelling", Text: done, Busy: progress.UnderWay}
	if progress.ReachedBack != nil {
		t.Text = doing + " history, newest first. Done back to " + r.moment(progress.ReachedBack) + "."
	} else if progress.UnderWay {
		t.Text = doing + " history, newest first."
	}
	return t
}
