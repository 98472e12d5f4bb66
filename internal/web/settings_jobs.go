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
	s := section{Title: "Jobs", Live: "jobs", Table: r.pagedTable(jobs.NextCursor, empty, "Job", "Asked for", "Status")}
	for _, j := range jobs.Items {
		s.Table.add(textCell(jobTitle(j)), textCell(r.moment(&j.CreatedAt)), jobStatus(j))
		s.Busy = s.Busy || j.FinishedAt == nil
	}
	return s
}

func jobTitle(j admin.Job) string {
	if j.What == tenant.OfEvents {
		return "Delete events from " + j.From + " to " + j.To
	}
	switch j.Kind + j.What {
	case job.KindErasure + tenant.OfUser:
		return "Erase a member"
	case job.KindErasure + tenant.OfProject:
		return "Delete a project"
	case job.KindErasure + tenant.OfOrganization:
		return "Delete an organization"
	case job.KindRetention:
		return "Apply retention"
	case job.KindArchive:
		return "Archive the audit log"
	case job.KindTiers:
		return "Set the storage tiers"
	}
	return ""
}

func jobStatus(j admin.Job) cell {
	switch {
	case j.Status == job.Completed:
		return cell{Badge: badge{Text: "Completed", Tone: "good"}}
	case j.Status == job.Running:
		return cell{Note: cmp.Or(j.Step, "Starting"), Progress: &progressBar{Label: "Progress", Used: int64(100 * j.Progress), Most: 100}}
	case j.Failures > 0:
		return cell{Badge: badge{Text: "Trying again", Tone: "warn"}, Note: "The server's log says why."}
	}
	return cell{Badge: badge{Text: "Waiting to start"}}
}

// historySection says how far the rebuilding of history has got.
func (r *settingsRequest) historySection(progress tenant.Relabelling, done, doing string) section {
	s := section{Live: "relabelling", Text: done, Busy: progress.UnderWay}
	if progress.ReachedBack != nil {
		s.Text = doing + " history, newest first. Done back to " + r.moment(progress.ReachedBack) + "."
	} else if progress.UnderWay {
		s.Text = doing + " history, newest first."
	}
	return s
}
